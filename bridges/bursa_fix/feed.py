"""Publishes the exchange's feed to FIX clients. See fix.md#market-data."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from bursa_client import BursaClientError, Snapshot, Subscriber, subscribe
from bursa_fix.connection import FixConnection
from bursa_fix.market_data import entries
from bursa_fix.market_data.securities import security_list
from bursa_fix.market_data.subscriptions import INSUFFICIENT_BANDWIDTH, FixSubscriptions
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import FixMessage
from bursa_protocol import ProtocolError, Update

# The changes to a book within this interval are merged. Trades are never merged.
_PUBLISH_S: Final = 0.02
# The interval grows to this many times the duration of the last publication, so that most of the
# time is left for orders.
_PUBLISH_PAUSE_FACTOR: Final = 4
# When the feed is stale for this long, the bridge ends all subscriptions and joins it again.
_STALE_S: Final = 5
_RETRY_S: Final = 0.25
_JOIN_S: Final = 60
_FIRST_JOIN_S: Final = 3

log = logging.getLogger("bursa.fix")


class FixFeedPublisher:
    """Holds one subscription to the feed for all clients, and joins again whenever it is lost."""

    def __init__(self, locate: Callable[[], str], interface: str | None) -> None:
        self._locate = locate
        self._interface = interface
        self._subscriber: Subscriber | None = None
        self._has_tried = asyncio.Event()
        self._clients: dict[FixConnection, FixSubscriptions] = {}
        # The series that have changed since the last publication, each with its new trades.
        self._changed_symbols: dict[str, list[entries.TradeUpdate]] = {}

    def add_client(self, client: FixConnection) -> dict[str, Callable[[FixMessage], None]]:
        """Registers a logged-on client, and returns the handlers for its requests by MsgType."""
        session = client.session
        self._clients = {c: s for c, s in self._clients.items() if c.session.is_open}
        subscriptions = self._clients[client] = FixSubscriptions(session.send)

        def market_data(request: FixMessage) -> None:
            subscriptions.handle_request(request, self._books())

        def securities(request: FixMessage) -> None:
            answer = security_list(request, self._books(), session.next_out)
            session.send(MsgType.SECURITY_LIST, answer)

        return {MsgType.MARKET_DATA_REQUEST: market_data, MsgType.SECURITY_LIST_REQUEST: securities}

    async def wait_for_first_attempt(self) -> None:
        """Waits a few seconds at most for the first attempt to join the feed to succeed or fail."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_tried.wait(), _FIRST_JOIN_S)

    async def run(self) -> None:
        """Follows the feed until it is cancelled, whether or not the exchange is running."""
        logged_cause = ""
        while True:
            try:
                await self._follow()
                cause = f"the feed was stale for {_STALE_S} seconds"
            except (BursaClientError, ProtocolError, TimeoutError) as error:
                cause = str(error) or "no data arrives from the feed"
            self._has_tried.set()
            if cause != logged_cause:
                log.warning("there is no market data", extra={"cause": (logged_cause := cause)})
            for client, subscriptions in self._subscribed():
                subscriptions.end_all(None, "the bridge has lost the exchange's feed")
                client.request_commit()
            await asyncio.sleep(_RETRY_S)

    async def _follow(self) -> None:
        """Joins the feed and publishes its changes, until the feed has been stale too long."""
        async with asyncio.timeout(_JOIN_S):
            feed = await subscribe(
                self._locate(), interface=self._interface, on_update=self._on_update
            )
        self._subscriber = feed
        self._has_tried.set()
        log.info("following the feed")
        try:
            stale_s = took_s = 0.0
            while stale_s < _STALE_S:
                # Unlike a sleep, this wait raises the error that ends the subscription.
                with suppress(TimeoutError):
                    async with asyncio.timeout(max(_PUBLISH_S, _PUBLISH_PAUSE_FACTOR * took_s)):
                        await feed.wait_for(lambda: False)
                stale_s = stale_s + _PUBLISH_S if feed.stale else 0
                started_s = time.perf_counter()
                self._publish()
                took_s = time.perf_counter() - started_s
        finally:
            self._subscriber = None
            self._changed_symbols.clear()
            await feed.close()

    def _books(self) -> entries.Books | None:
        """Returns the books of all series and spreads, or None while the feed is lost or stale."""
        feed = self._subscriber
        return None if feed is None or feed.stale else {**feed.books, **feed.spreads}

    def _subscribed(self) -> list[tuple[FixConnection, FixSubscriptions]]:
        return [(c, subs) for c, subs in self._clients.items() if subs and c.session.is_open]

    def _on_update(self, update: Update | Snapshot) -> None:
        # A snapshot and the end of a day have no symbol. The empty symbol stands for all series.
        symbol = getattr(update, "symbol", "")
        trades = self._changed_symbols.setdefault(symbol, [])
        if isinstance(update, entries.TradeUpdate):
            trades.append(update)

    def _publish(self) -> None:
        if not self._changed_symbols or (books := self._books()) is None:
            return
        changed, self._changed_symbols = self._changed_symbols, {}
        clients = self._subscribed()
        if not clients:
            return
        trades = {
            symbol: [*map(entries.trade_entry, updates)] for symbol, updates in changed.items()
        }
        for client, subscriptions in clients:
            if client.is_behind:
                subscriptions.end_all(
                    INSUFFICIENT_BANDWIDTH, "the client is too far behind with its reading"
                )
            else:
                subscriptions.publish(books, trades)
            if client.session.output:
                client.request_commit()
