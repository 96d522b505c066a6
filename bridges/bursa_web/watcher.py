"""Follows an exchange for as long as someone watches, whether or not it is running."""

import asyncio
import datetime as dt
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Final, Literal
from zoneinfo import ZoneInfo

from bursa_client import Book, BursaClientError, Snapshot, SpreadBook, Subscriber, subscribe
from bursa_protocol import Definition, TradeBusted, Update
from bursa_web.history import AnyTrade, History
from bursa_web.text import DEFAULT_ZONE, SECOND_NS

State = Literal["waiting", "live", "stale"]
AnyBook = Book | SpreadBook

_POLL_S: Final = 0.25
# A gap that is repaired sooner than this is not worth a warning.
_GRACE_POLLS: Final = 2
_JOIN_TIMEOUT_S: Final = 60
# While the day so far is read, for at most this long, new trades wait to be drawn after it.
_RECALL_TIMEOUT_S: Final = 10
_MAX_WAITING_TRADES: Final = 100_000


class Watcher:
    """`locate` gives the feed's address, which a restart may change, or raises BursaClientError.

    `on_state` hears of each change of state, with its cause. `on_update` hears each update that
    is news, as against those that make up a snapshot: after one, `on_fresh_start` is called.
    """

    def __init__(
        self,
        locate: Callable[[], str],
        on_state: Callable[[State, str], object] = lambda state, cause: None,
        on_update: Callable[[Update], object] = lambda update: None,
        interface: str | None = None,
        transport: Literal["auto", "udp", "tcp"] = "auto",
    ) -> None:
        self.state: State = "waiting"
        self.cause = ""
        self.zone = DEFAULT_ZONE
        self.currency = ""
        self.books: Mapping[str, Book] = {}
        self.spreads: Mapping[str, SpreadBook] = {}
        self.histories: dict[str, History] = {}
        self.on_update = on_update
        self.on_fresh_start: Callable[[], object] = lambda: None
        self._locate = locate
        self._on_state = on_state
        self._subscribe = partial(subscribe, interface=interface, transport=transport)
        self._feed: Subscriber | None = None
        self._now: dt.datetime | None = None
        self._loading = False
        self._recall: asyncio.Task[None] | None = None
        self._waiting: deque[AnyTrade | TradeBusted] = deque(maxlen=_MAX_WAITING_TRADES)

    @property
    def now(self) -> dt.datetime | None:
        """The time at the exchange, in its zone. It stands still while the feed is stale."""
        if self._feed is not None and not self._feed.stale:
            self._now = self._feed.now.astimezone(self.zone)
        return self._now

    @property
    def day(self) -> dt.date | None:
        """The trading day, which may have begun on the evening before."""
        return None if self._feed is None else self._feed.day

    @property
    def time(self) -> int:
        """The same as a message has it. It is 0 until the exchange has answered."""
        now = self.now
        return 0 if now is None else int(now.timestamp()) * SECOND_NS + now.microsecond * 1000

    def book(self, symbol: str) -> AnyBook | None:
        return self.books.get(symbol) or self.spreads.get(symbol)

    async def run(self) -> None:
        while True:
            try:
                await self._follow(self._locate())
            except (BursaClientError, TimeoutError) as error:
                state: State = "waiting" if self._feed is None else "stale"
                self._become(state, str(error) or "the feed's datagrams do not arrive")
            await asyncio.sleep(_POLL_S)

    async def _follow(self, address: str) -> None:
        """The subscriber mends gaps and restarts by itself. This returns if the feed moves."""
        async with asyncio.timeout(_JOIN_TIMEOUT_S):
            feed = await self._subscribe(address, on_update=self._hear)
        self._feed, self.books, self.spreads = feed, feed.books, feed.spreads
        # So that the first snapshot is heard before anything is shown.
        await feed.wait_for(lambda: True)
        stale_polls = 0
        try:
            while True:
                stale_polls = stale_polls + 1 if feed.stale else 0
                if not stale_polls:
                    self._now = self.now
                    for symbol in self.histories.keys() - self.books.keys() - self.spreads.keys():
                        del self.histories[symbol]
                    self._become("live", f"following the feed at {address}")
                elif stale_polls > _GRACE_POLLS:
                    self._become("stale", f"the feed at {address} is silent or incomplete")
                    if self._has_moved(address):
                        return
                await _pause(feed)
        finally:
            if self._recall is not None:
                self._recall.cancel()
            await feed.close()

    def _has_moved(self, address: str) -> bool:
        try:
            return self._locate() != address
        except BursaClientError:
            return False

    def _become(self, state: State, cause: str) -> None:
        if (state, cause) != (self.state, self.cause):
            self.state, self.cause = state, cause
            self._on_state(state, cause)

    def _hear(self, update: Update | Snapshot) -> None:
        if isinstance(update, Snapshot):
            self._start_afresh(update)
            return
        if isinstance(update, AnyTrade | TradeBusted):
            (self._record if self._recall is None else self._waiting.append)(update)
        elif isinstance(update, Definition):
            self.zone, self.currency = ZoneInfo(update.timezone), update.currency
        if not self._loading:
            self.on_update(update)

    def _record(self, update: AnyTrade | TradeBusted) -> None:
        if isinstance(update, AnyTrade):
            if update.symbol not in self.histories:
                self.histories[update.symbol] = History()
            self.histories[update.symbol].add(update)
            return
        # A spread's match has the number of its near leg's trade, and is busted with it.
        spreads = (s.symbol for s in self.spreads.values() if s.near.symbol == update.symbol)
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

    async def _recall_the_day(self) -> None:
        """A snapshot has no trades. An older server cannot give them, and then there are none."""
        assert self._feed is not None
        with suppress(BursaClientError, TimeoutError):
            async with asyncio.timeout(_RECALL_TIMEOUT_S):
                async for update in self._feed.earlier():
                    if isinstance(update, AnyTrade | TradeBusted):
                        self._record_if_new(update)
        while self._waiting:
            self._record_if_new(self._waiting.popleft())
        self._recall = None

    def _start_afresh(self, snapshot: Snapshot) -> None:
        # Trades from the future were another exchange's, which had the same address.
        self.histories = {
            symbol: history
            for symbol, history in self.histories.items()
            if history.trades[-1].time <= snapshot.time + SECOND_NS
        }
        self._waiting = deque(
            (each for each in self._waiting if each.time <= snapshot.time + SECOND_NS),
            _MAX_WAITING_TRADES,
        )
        if self._recall is not None:
            self._recall.cancel()
        self._recall = asyncio.create_task(self._recall_the_day())
        # A snapshot is handed over whole, within one turn of the loop.
        self._loading = True
        asyncio.get_running_loop().call_soon(self._loaded)

    def _loaded(self) -> None:
        self._loading = False
        self.on_fresh_start()


async def _pause(feed: Subscriber) -> None:
    """Unlike a sleep, it raises whatever ended the subscription."""
    try:
        async with asyncio.timeout(_POLL_S):
            await feed.wait_for(lambda: False)
    except TimeoutError:
        return
