"""Follows the exchange's feed for all clients, whether or not the exchange is running."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from bursa_client import BursaClientError, Snapshot, Subscriber, subscribe
from bursa_fix.connection import Connection
from bursa_fix.market import entries
from bursa_fix.market.securities import security_list
from bursa_fix.market.subscriptions import TOO_MUCH, Subscriptions
from bursa_fix.wire.dictionary import Kind
from bursa_fix.wire.message import Message
from bursa_protocol import ProtocolError, Update

# A book's changes within this time go out as one. Each trade goes out by itself.
_PUBLISH_S: Final = 0.02
# Or within this many times as long as publishing took, so that orders keep most of the time.
_REST: Final = 4
# A feed that is stale for this long is joined anew, and its subscriptions end.
_STALE_S: Final = 5
_RETRY_S: Final = 0.25
_JOIN_S: Final = 60
_FIRST_JOIN_S: Final = 3

log = logging.getLogger("bursa.fix")


class Feed:
    def __init__(self, locate: Callable[[], str], interface: str | None) -> None:
        self._locate = locate
        self._interface = interface
        self._subscriber: Subscriber | None = None
        self._has_tried = asyncio.Event()
        self._clients: dict[Connection, Subscriptions] = {}
        # Since the last publication: the series that were touched, each with its trades.
        self._touched: dict[str, list[entries.TradeUpdate]] = {}

    def serve(self, client: Connection) -> dict[str, Callable[[Message], None]]:
        """The handlers of a logged-on client's requests."""
        session = client.session
        self._clients = {c: s for c, s in self._clients.items() if c.session.is_open}
        subscriptions = self._clients[client] = Subscriptions(session.send)

        def market_data(request: Message) -> None:
            subscriptions.take(request, self._books())

        def securities(request: Message) -> None:
            answer = security_list(request, self._books(), session.next_out)
            session.send(Kind.SECURITY_LIST, answer)

        return {Kind.MARKET_DATA_REQUEST: market_data, Kind.SECURITY_LIST_REQUEST: securities}

    async def settle(self) -> None:
        """Waits a moment for the first attempt to join."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_tried.wait(), _FIRST_JOIN_S)

    async def run(self) -> None:
        said = ""
        while True:
            try:
                await self._follow()
                cause = f"it was stale for {_STALE_S} seconds"
            except (BursaClientError, ProtocolError, TimeoutError) as error:
                cause = str(error) or "it does not arrive"
            self._has_tried.set()
            if cause != said:
                log.warning("there is no market data", extra={"cause": (said := cause)})
            for client, subscriptions in self._subscribed():
                subscriptions.end_all(None, "the bridge has lost the exchange's feed")
                client.changed()
            await asyncio.sleep(_RETRY_S)

    async def _follow(self) -> None:
        async with asyncio.timeout(_JOIN_S):
            feed = await subscribe(self._locate(), interface=self._interface, on_update=self._hear)
        self._subscriber = feed
        self._has_tried.set()
        log.info("following the feed")
        try:
            stale_s = took_s = 0.0
            while stale_s < _STALE_S:
                # Unlike a sleep, this raises whatever ended the subscription.
                with suppress(TimeoutError):
                    async with asyncio.timeout(max(_PUBLISH_S, _REST * took_s)):
                        await feed.wait_for(lambda: False)
                stale_s = stale_s + _PUBLISH_S if feed.stale else 0
                started_s = time.perf_counter()
                self._publish()
                took_s = time.perf_counter() - started_s
        finally:
            self._subscriber = None
            self._touched.clear()
            await feed.close()

    def _books(self) -> entries.Books | None:
        feed = self._subscriber
        return None if feed is None or feed.stale else {**feed.books, **feed.spreads}

    def _subscribed(self) -> list[tuple[Connection, Subscriptions]]:
        return [(c, each) for c, each in self._clients.items() if each and c.session.is_open]

    def _hear(self, update: Update | Snapshot) -> None:
        # A fresh start and the end of a day name no series, and touch them all.
        symbol = getattr(update, "symbol", "")
        trades = self._touched.setdefault(symbol, [])
        if isinstance(update, entries.TradeUpdate):
            trades.append(update)

    def _publish(self) -> None:
        if not self._touched or (books := self._books()) is None:
            return
        touched, self._touched = self._touched, {}
        clients = self._subscribed()
        if not clients:
            return
        trades = {symbol: [*map(entries.trade, each)] for symbol, each in touched.items()}
        for client, subscriptions in clients:
            if client.is_behind:
                subscriptions.end_all(TOO_MUCH, "the client is too far behind with its reading")
            else:
                subscriptions.publish(books, trades)
            if client.session.output:
                client.changed()
