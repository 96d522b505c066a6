"""Publishes the exchange's feed to FIX clients. See fix.md#market-data."""

import asyncio
import logging
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, Final, cast

from bursa_client import BursaClientError, Snapshot, Subscriber
from bursa_client.bridging import follow_feed
from bursa_fix.connection import FixConnection
from bursa_fix.market_data import entries
from bursa_fix.market_data.last_trades import LastTrades
from bursa_fix.market_data.securities import security_list
from bursa_fix.market_data.status import StatusBoard, StatusSubscriptions
from bursa_fix.market_data.subscriptions import (
    INSUFFICIENT_BANDWIDTH,
    FixSubscriptions,
    send_in_steps,
)
from bursa_fix.orders.requests import FixHandler
from bursa_fix.wire.dictionary import MsgType
from bursa_fix.wire.message import FixMessage
from bursa_protocol import (
    Definition,
    Delisted,
    PhaseChanged,
    ProtocolError,
    SpreadDefinition,
    SpreadDelisted,
    Update,
)

# The changes to a book within this interval are merged. Trades are never merged.
_PUBLISH_S: Final = 0.02
# When the feed is stale for this long, the bridge ends all subscriptions and joins it again.
_STALE_S: Final = 5
_RETRY_S: Final = 0.25
_JOIN_S: Final = 60
_FIRST_JOIN_S: Final = 3
_STATUS_UPDATES: Final = (
    PhaseChanged,
    Definition,
    Delisted,
    SpreadDefinition,
    SpreadDelisted,
    Snapshot,
)

log = logging.getLogger("bursa.fix")


class FixFeedPublisher:
    """Holds one subscription to the feed for all clients, and joins again whenever it is lost."""

    def __init__(self, locate: Callable[[], str], interface: str | None) -> None:
        self._locate = locate
        self._interface = interface
        self._subscriber: Subscriber | None = None
        self._has_tried = asyncio.Event()
        self._clients: dict[FixConnection, FixSubscriptions] = {}
        self._status_clients: dict[FixConnection, StatusSubscriptions] = {}
        self._board = StatusBoard()
        self._last_trades = LastTrades()
        self._loading: asyncio.Task[None] | None = None
        # The series that have changed since the last publication, each with its new trades.
        self._changed_symbols: dict[str, list[entries.TradeUpdate]] = {}

    def add_client(self, client: FixConnection) -> dict[str, FixHandler]:
        """Registers a logged-on client, and returns the handlers for its requests by MsgType."""
        session = client.session
        subscriptions = self._clients[client] = FixSubscriptions(session.send, self._last_trades)
        statuses = self._status_clients[client] = StatusSubscriptions(session.send)
        client.subscription_bytes = subscriptions.held_bytes

        def market_data(request: FixMessage) -> Iterator[None]:
            return subscriptions.handle_request(request, self._books())

        def securities(request: FixMessage) -> Iterator[None]:
            answer = security_list(request, self._books(), session.next_out)
            return send_in_steps(session.send, MsgType.SECURITY_LIST, answer)

        def status(request: FixMessage) -> Iterator[None]:
            return statuses.handle_request(request, None if self._books() is None else self._board)

        return {
            MsgType.MARKET_DATA_REQUEST: market_data,
            MsgType.SECURITY_LIST_REQUEST: securities,
            MsgType.SECURITY_STATUS_REQUEST: status,
            MsgType.TRADING_SESSION_STATUS_REQUEST: status,
        }

    def remove_client(self, client: FixConnection) -> None:
        self._status_clients.pop(client, None)
        if (subscriptions := self._clients.pop(client, None)) is not None:
            subscriptions.clear()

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
            feed = await follow_feed(
                self._locate(), interface=self._interface, on_update=self._on_update
            )
        self._subscriber = feed
        self._on_snapshot(feed)
        log.info("following the feed")
        try:
            stale_s = 0.0
            while stale_s < _STALE_S:
                # Unlike a sleep, this wait raises the error that ends the subscription.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_PUBLISH_S):
                        await feed.wait_for(lambda: False)
                stale_s = stale_s + _PUBLISH_S if feed.stale else 0
                self._publish()
        finally:
            self._subscriber = None
            self._changed_symbols.clear()
            if self._loading is not None:
                self._loading.cancel()
            await feed.close()

    def _on_snapshot(self, feed: Subscriber) -> None:
        self._publish_status(feed)
        if self._loading is not None:
            self._loading.cancel()
        self._loading = asyncio.create_task(self._load_last_trades(feed))

    async def _load_last_trades(self, feed: Subscriber) -> None:
        """Reads the day's earlier updates, because a snapshot lacks the size of the last trade."""
        if any(book.volume for book in feed.books.values()):
            with suppress(BursaClientError, ProtocolError):
                async for update in feed.earlier():
                    self._last_trades.note(update)
            self._changed_symbols.setdefault("", [])
        self._has_tried.set()

    def _publish_status(self, feed: Subscriber, symbol: str = "") -> None:
        changes = self._board.refresh(chain(feed.books.values(), feed.spreads.values()), symbol)
        for client, statuses in self._status_clients.items():
            if client.session.is_open and statuses.publish(changes):
                client.request_commit()

    def _books(self) -> entries.Books | None:
        """Returns the books of all series and spreads, or None while the feed is lost or stale."""
        feed = self._subscriber
        if feed is None or feed.stale:
            return None
        # A ChainMap lists its last mapping first, so the series come before the spreads.
        return ChainMap(cast(Any, feed.spreads), cast(Any, feed.books))

    def _subscribed(self) -> list[tuple[FixConnection, FixSubscriptions]]:
        return [(c, subs) for c, subs in self._clients.items() if subs and c.session.is_open]

    def _on_update(self, update: Update | Snapshot) -> None:
        # A snapshot and the end of a day have no symbol. The empty symbol stands for all series.
        symbol = getattr(update, "symbol", "")
        trades = self._changed_symbols.setdefault(symbol, [])
        if isinstance(update, entries.TradeUpdate):
            trades.append(update)
            self._last_trades.note(update)
        elif isinstance(update, _STATUS_UPDATES) and (feed := self._subscriber) is not None:
            if isinstance(update, Snapshot):
                self._on_snapshot(feed)
            else:
                self._publish_status(feed, symbol)

    def _publish(self) -> None:
        """Gives each client the changes to publish at its own turns.

        A client that is still busy with earlier ones gets these merged into its next publication.
        """
        if (books := self._books()) is None:
            return
        changed, self._changed_symbols = self._changed_symbols, {}
        for client, subscriptions in self._clients.items():
            # A client that has steps may be in the middle of subscribing.
            if not client.session.is_open or not (subscriptions or client.steps):
                continue
            subscriptions.note_changes(changed)
            if subscriptions.is_overrun or (subscriptions.has_changes and client.is_behind):
                subscriptions.end_all(
                    INSUFFICIENT_BANDWIDTH, "the client is too far behind with its reading"
                )
                client.request_commit()
            elif subscriptions.has_changes and client.steps is None:
                client.steps = subscriptions.publish(books)
                client.request_turn()
