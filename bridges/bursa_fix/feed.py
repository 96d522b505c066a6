"""Publishes the exchange's feed to FIX clients. See fix.md#market-data."""

import asyncio
import logging
from collections import ChainMap
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, Final, cast

from bursa_bridge.feed_follower import FeedFollower
from bursa_client import BursaClientError, Snapshot, Subscriber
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

_FIRST_JOIN_S: Final = 3
_STATUS_UPDATES: Final = (PhaseChanged, Definition, Delisted, SpreadDefinition, SpreadDelisted)

log = logging.getLogger("bursa.fix")


class FixFeedPublisher(FeedFollower):
    """Passes the bridge's one subscription to the feed on to all clients."""

    # The changes to a book within this interval are merged. Trades are never merged.
    poll_s = 0.02
    # When the feed is stale for this long, the bridge ends all subscriptions and joins it again.
    max_stale_s = 5

    def __init__(self, locate: Callable[[], str], interface: str | None) -> None:
        super().__init__(locate, interface)
        self._logged_cause = ""
        self._has_tried = asyncio.Event()
        self._clients: dict[FixConnection, FixSubscriptions] = {}
        self._status_clients: dict[FixConnection, StatusSubscriptions] = {}
        self._board = StatusBoard()
        self._last_trades = LastTrades()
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

    def _on_joined(self) -> None:
        self._on_snapshot()
        log.info("following the feed")

    def _on_lost(self, cause: str) -> None:
        self._changed_symbols.clear()
        self._has_tried.set()
        if cause != self._logged_cause:
            self._logged_cause = cause
            log.warning("there is no market data", extra={"cause": cause})
        for client, subscriptions in self._clients.items():
            if subscriptions and client.session.is_open:
                subscriptions.end_all(None, "the bridge has lost the exchange's feed")
                client.request_commit()

    def _on_snapshot(self) -> None:
        self._publish_status()
        self._restart(self._load_last_trades)

    async def _load_last_trades(self, feed: Subscriber) -> None:
        """Reads the day's earlier updates, because a snapshot lacks the size of the last trade."""
        if any(book.volume for book in feed.books.values()):
            with suppress(BursaClientError, ProtocolError):
                async for update in feed.earlier():
                    self._last_trades.note(update)
            self._changed_symbols.setdefault("", [])
        self._has_tried.set()

    def _publish_status(self, symbol: str = "") -> None:
        if (feed := self.feed) is None:
            return
        changes = self._board.refresh(chain(feed.books.values(), feed.spreads.values()), symbol)
        for client, statuses in self._status_clients.items():
            if client.session.is_open and statuses.publish(changes):
                client.request_commit()

    def _books(self) -> entries.Books | None:
        """Returns the books of all series and spreads, or None while the feed is lost or stale."""
        feed = self.feed
        if feed is None or feed.stale:
            return None
        # A ChainMap lists its last mapping first, so the series come before the spreads.
        return ChainMap(cast(Any, feed.spreads), cast(Any, feed.books))

    def _on_update(self, update: Update | Snapshot) -> None:
        # A snapshot and the end of a day have no symbol. The empty symbol stands for all series.
        symbol = getattr(update, "symbol", "")
        trades = self._changed_symbols.setdefault(symbol, [])
        if isinstance(update, entries.TradeUpdate):
            trades.append(update)
            self._last_trades.note(update)
        elif isinstance(update, Snapshot):
            self._on_snapshot()
        elif isinstance(update, _STATUS_UPDATES):
            self._publish_status(symbol)

    def _on_poll(self, stale_s: float) -> None:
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
