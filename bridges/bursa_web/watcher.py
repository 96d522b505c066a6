"""Keeps the state of the market that the page, the WebSocket and `bursa watch` show."""

import asyncio
import datetime as dt
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Final, Literal
from zoneinfo import ZoneInfo

from bursa_bridge.feed_follower import FeedFollower, to_nanoseconds
from bursa_client import Book, BursaClientError, Snapshot, SpreadBook, Subscriber
from bursa_protocol import Definition, Limits, Settlement, TradeBusted, Update
from bursa_protocol.candles import LocalTradingDays
from bursa_protocol.message import SECOND
from bursa_web.history import AnyTrade, TradeHistory
from bursa_web.text import DEFAULT_ZONE

FeedState = Literal["waiting", "live", "stale"]
AnyBook = Book | SpreadBook

# A gap that is repaired within this time does not make the state stale.
_GRACE_S: Final = 0.5
# A heartbeat carries no time, and the operator may move a simulated clock. So while the feed is
# quiet, the exchange is asked for its time at this interval.
_CLOCK_CHECK_S: Final = 2
# Loading the day's earlier trades may take this long. Live trades are buffered meanwhile, so that
# the history stays in order.
_BACKFILL_TIMEOUT_S: Final = 10
_MAX_BUFFERED_TRADES: Final = 100_000


class FeedWatcher(FeedFollower):
    """Keeps the books and the trade history of every symbol, and the state of the feed.

    `locate` returns the feed's address, which may change when the exchange restarts, or raises
    `BursaClientError`. `on_state` is called with each new state and its cause. `on_update` is
    called with each live update, but not with the updates that make up a snapshot. Instead,
    `on_snapshot_loaded` is called after the whole snapshot has been applied.
    """

    def __init__(
        self,
        locate: Callable[[], str],
        on_state: Callable[[FeedState, str], object] = lambda state, cause: None,
        on_update: Callable[[Update], object] = lambda update: None,
        interface: str | None = None,
        transport: Literal["auto", "udp", "tcp"] = "auto",
    ) -> None:
        super().__init__(locate, interface, transport)
        self.state: FeedState = "waiting"
        self.cause = ""
        self.zone = DEFAULT_ZONE
        self.currency = ""
        self.books: Mapping[str, Book] = {}
        self.spreads: Mapping[str, SpreadBook] = {}
        self.histories: dict[str, TradeHistory] = {}
        # For a series' latest settlement: its date, and the reference price that it replaced.
        self.replaced_references: dict[str, tuple[dt.date, Decimal | None]] = {}
        self._references: dict[str, Decimal | None] = {}
        self._updates = 0
        self.on_update = on_update
        self.on_snapshot_loaded: Callable[[], object] = lambda: None
        self._days = LocalTradingDays(self.zone, dt.time())
        self._on_state = on_state
        self._now: dt.datetime | None = None
        self._is_loading_snapshot = False
        self._is_backfilling = False
        self._buffered_trades: deque[AnyTrade | TradeBusted] = deque(maxlen=_MAX_BUFFERED_TRADES)

    @property
    def now(self) -> dt.datetime | None:
        """The exchange's time in its own time zone. It stands still while the feed is stale."""
        if self.feed is not None and self.is_live:
            self._now = self.feed.now.astimezone(self.zone)
        return self._now

    @property
    def day(self) -> dt.date | None:
        """The trading day, which may have begun on the evening before."""
        return None if self.feed is None else self.feed.day

    @property
    def time(self) -> int:
        """`now` in nanoseconds, as messages carry it. It is 0 until the exchange has answered."""
        now = self.now
        return 0 if now is None else to_nanoseconds(now)

    def book(self, symbol: str) -> AnyBook | None:
        """Returns the book of a series or a spread, or None if the symbol is not listed."""
        return self.books.get(symbol) or self.spreads.get(symbol)

    def _on_joined(self) -> None:
        assert self.feed is not None
        self.books, self.spreads = self.feed.books, self.feed.spreads
        self._restart(self._check_clock)
        self._restart(self._load_earlier_trades)

    def _on_poll(self, stale_s: float) -> None:
        if not stale_s:
            self._now = self.now
            for symbol in self.histories.keys() - self.books.keys() - self.spreads.keys():
                del self.histories[symbol]
            for symbol in self._references.keys() - self.books.keys():
                del self._references[symbol]
                self.replaced_references.pop(symbol, None)
            self._set_state("live", f"following the feed at {self.address}")
        elif stale_s > _GRACE_S:
            self._set_state("stale", f"the feed at {self.address} is silent or incomplete")

    def _on_lost(self, cause: str) -> None:
        self._set_state("waiting" if self.feed is None else "stale", cause)

    async def _check_clock(self, feed: Subscriber) -> None:
        while True:
            updates = self._updates
            await asyncio.sleep(_CLOCK_CHECK_S)
            if updates == self._updates and not feed.stale:
                with suppress(BursaClientError, TimeoutError):
                    await asyncio.wait_for(feed.sync(), _CLOCK_CHECK_S)

    def _set_state(self, state: FeedState, cause: str) -> None:
        if (state, cause) != (self.state, self.cause):
            self.state, self.cause = state, cause
            self._on_state(state, cause)

    def _on_update(self, update: Update | Snapshot) -> None:
        if isinstance(update, Snapshot):
            self._begin_snapshot(update)
            return
        self._updates += 1
        if isinstance(update, Limits) or (
            isinstance(update, Settlement) and not self._is_loading_snapshot
        ):
            self._note_reference(update, self._references)
        if isinstance(update, AnyTrade | TradeBusted):
            if self._is_backfilling:
                self._buffered_trades.append(update)
            else:
                self._record(update)
        elif isinstance(update, Definition):
            self.zone, self.currency = ZoneInfo(update.timezone), update.currency
            self._days = LocalTradingDays(self.zone, update.day_starts)
        if not self._is_loading_snapshot:
            self.on_update(update)

    def _note_reference(
        self, update: Limits | Settlement, references: dict[str, Decimal | None]
    ) -> None:
        """Remembers the reference price that a series had when it was settled."""
        symbol = update.symbol
        if isinstance(update, Limits):
            references[symbol] = update.reference
        elif (
            symbol in references and self.replaced_references.get(symbol, [None])[0] != update.date
        ):
            self.replaced_references[symbol] = (update.date, references[symbol])

    def _record(self, update: AnyTrade | TradeBusted) -> None:
        if isinstance(update, AnyTrade):
            if update.symbol not in self.histories:
                self.histories[update.symbol] = TradeHistory(self._days)
            self.histories[update.symbol].add(update)
            return
        # A spread trade has the same number as its near leg's trade, and is busted with it.
        spreads = (
            book.symbol for book in self.spreads.values() if book.near.symbol == update.symbol
        )
        for symbol in self.histories.keys() & {update.symbol, *spreads}:
            self.histories[symbol].bust(update.trade)
            if not self.histories[symbol].trades:
                del self.histories[symbol]

    def _record_if_new(self, update: AnyTrade | TradeBusted) -> None:
        history = self.histories.get(update.symbol)
        if history is not None and isinstance(update, AnyTrade):
            last = history.trades[-1]
            if (update.time, update.trade) <= (last.time, last.trade):
                return
        self._record(update)

    async def _load_earlier_trades(self, feed: Subscriber) -> None:
        """Loads the day's earlier trades, which a snapshot lacks, and then the buffered ones.

        An older server cannot send earlier trades. The history then starts at the snapshot.
        """
        references: dict[str, Decimal | None] = {}
        with suppress(BursaClientError, TimeoutError):
            async with asyncio.timeout(_BACKFILL_TIMEOUT_S):
                async for update in feed.earlier():
                    if isinstance(update, AnyTrade | TradeBusted):
                        self._record_if_new(update)
                    elif isinstance(update, Limits | Settlement):
                        self._note_reference(update, references)
        while self._buffered_trades:
            self._record_if_new(self._buffered_trades.popleft())
        self._is_backfilling = False

    def _begin_snapshot(self, snapshot: Snapshot) -> None:
        # Trades that are later than the snapshot came from a different exchange at the same
        # address, so they are dropped.
        self.histories = {
            symbol: history
            for symbol, history in self.histories.items()
            if history.trades[-1].time <= snapshot.time + SECOND
        }
        self._buffered_trades = deque(
            (trade for trade in self._buffered_trades if trade.time <= snapshot.time + SECOND),
            _MAX_BUFFERED_TRADES,
        )
        self._is_backfilling = True
        self._restart(self._load_earlier_trades)
        # The subscriber delivers all of a snapshot's updates in one iteration of the event loop.
        self._is_loading_snapshot = True
        asyncio.get_running_loop().call_soon(self._end_snapshot)

    def _end_snapshot(self) -> None:
        self._is_loading_snapshot = False
        self.on_snapshot_loaded()
