"""Runs the traders through a day, a minute at a time."""

import asyncio
import datetime as dt
import random
from collections.abc import Callable
from contextlib import AsyncExitStack
from decimal import Decimal
from typing import Any, Final

from bursa_client import Book, Session, Subscriber
from bursa_protocol import Phase
from bursa_sim.demo.traders import MarketMaker, take
from bursa_sim.sandbox import Sandbox

FIRST_DAY: Final = dt.date(2008, 4, 14)
# Made up, and near the levels of the time.
_CLOSES: Final = {"BFX": "52400", "SIF1": "3.78", "TEL": "39.6", "EBS": "155.4", "USD": "2.2975"}
_PRE_OPEN: Final = dt.time(9, 30)
# To 16:45, when USD closes.
_MINUTES: Final = 436
_TRADING: Final = (Phase.PRE_OPEN, Phase.CONTINUOUS, Phase.PRE_CLOSE)
_TAKERS: Final = ("demo2", "demo3", "demo4")


class TradingFloor:
    """A product's first series is busy, and its second is quiet in the auctions. A third only has
    quotes and a fourth nothing at all, so the day ends with most of the settlement methods."""

    def __init__(self, sandbox: Sandbox, feed: Subscriber, seed: int) -> None:
        self._sandbox = sandbox
        self._feed = feed
        self._chance = random.Random(seed)
        self._maker = MarketMaker(self._chance)
        self._sessions: list[Session] = []

    async def log_in(self, stack: AsyncExitStack) -> None:
        connections = [self._sandbox.connect("demo1", on_report=self._maker.hear)]
        connections += [self._sandbox.connect(user, on_report=lambda _: None) for user in _TAKERS]
        self._sessions = [await stack.enter_async_context(each) for each in connections]
        eve = FIRST_DAY - dt.timedelta(days=3)
        closes = [_close(root, Decimal(price), eve) for root, price in _CLOSES.items()]
        await self._operate({"do": "rate", "percent": "9.5", "date": eve}, *closes)

    async def run_day(self, day: dt.date, seconds: float, show: Callable[[], None]) -> None:
        """The clock waits for the traders, so a slow machine gets the same day, only later."""
        loop = asyncio.get_running_loop()
        started = loop.time()
        self._maker.begin_day()
        for minute in range(_MINUTES):
            moment = dt.datetime.combine(day, _PRE_OPEN) + dt.timedelta(minutes=minute)
            await asyncio.to_thread(self._sandbox.go_to, moment)
            if moment.minute % 5 == 0:
                # Phases change on these minutes, and a day's last is one of them.
                await self._feed.sync()
            await self._trade()
            show()
            await asyncio.sleep(started + seconds * (minute + 1) / _MINUTES - loop.time())

    async def end_day(self, day: dt.date) -> dt.date:
        """Does the operator's evening work, and returns the next trading day."""
        actions = []
        for rank, book in self._ranked():
            price = book.limits.reference if book.last is None else book.last
            if rank == 0 and price is not None:
                actions.append(_close(book.definition.root, price, day))
                if book.phase is Phase.AWAITING_FINAL:
                    actions.append({"do": "final_price", "symbol": book.symbol, "price": price})
        await self._operate(*actions)
        status = await asyncio.to_thread(self._sandbox.view, "status")
        return dt.date.fromisoformat(status["next_step"][:10])

    async def _trade(self) -> None:
        maker, *takers = self._sessions
        for rank, book in self._ranked():
            if rank < 3 and book.phase in _TRADING:
                self._maker.quote(maker, book)
            busy = rank == 0 or (rank == 1 and book.phase is Phase.CONTINUOUS)
            if busy and book.phase in _TRADING and self._chance.random() < 0.9 - 0.6 * rank:
                take(self._chance.choice(takers), book, self._chance)
        for session in self._sessions:
            await session.drain()

    def _ranked(self) -> list[tuple[int, Book]]:
        """Each book, with how many of its product's series expire before it."""
        ranked = []
        seen: dict[str, int] = {}
        for book in sorted(self._feed.books.values(), key=lambda book: book.definition.expiry):
            rank = seen[book.definition.root] = seen.get(book.definition.root, -1) + 1
            ranked.append((rank, book))
        return ranked

    async def _operate(self, *actions: dict[str, Any]) -> None:
        await asyncio.to_thread(self._sandbox.send, *actions)


def _close(root: str, price: Decimal, day: dt.date) -> dict[str, Any]:
    return {"do": "underlying", "root": root, "price": price, "date": day}
