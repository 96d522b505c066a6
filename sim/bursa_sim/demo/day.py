"""Runs the traders through a day, a step at a time."""

import asyncio
import datetime as dt
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Final

from bursa_client import Subscriber
from bursa_protocol import DayEnded, Settlement
from bursa_protocol.message import to_datetime
from bursa_sim.agents.fair_value import SECOND
from bursa_sim.agents.live import LiveAgents
from bursa_sim.agents.makers import Maker
from bursa_sim.agents.product_agents import TRADING
from bursa_sim.agents.settings import Traders
from bursa_sim.sandbox import Sandbox

_FEWEST_STEPS: Final = 435
_STEPS_A_SECOND: Final = 10


class TradingFloor:
    """A day is to take `seconds`. The faster its clock, the less often the traders act by it."""

    def __init__(self, sandbox: Sandbox, seconds: float, seed: int) -> None:
        # Those of the day so far.
        self.settlements: list[Settlement] = []
        self._sandbox = sandbox
        hours = {
            name: dt.datetime.fromisoformat(time).replace(tzinfo=None)
            for name, time in sandbox.view("status")["timetable"].items()
        }
        day_s = (hours["end of day"] - hours.get("pre-open", hours["open"])).total_seconds()
        self._step_s = max(int(day_s / max(_FEWEST_STEPS, _STEPS_A_SECOND * seconds)), 1)
        self._pause_s = seconds * self._step_s / day_s
        activity = min(Maker.interval_s / self._step_s, 1)
        self._traders = LiveAgents(sandbox.directory, Traders(activity=activity), seed)

    @property
    def feed(self) -> Subscriber:
        return self._traders.feed

    async def open(self, stack: AsyncExitStack) -> None:
        await self._traders.join(stack)
        self._updates = self.feed.updates()

    async def run_day(self, show: Callable[[], None]) -> None:
        """The clock waits for the traders, so a slow machine gets the same day, only later."""
        while not self._is_trading():
            status = await asyncio.to_thread(self._sandbox.view, "status")
            await self._step_to(status["next_step"])
        self._updates.take()
        self.settlements = []
        loop = asyncio.get_running_loop()
        due_s, is_over = loop.time(), False
        while not is_over:
            show()
            due_s += self._pause_s
            await asyncio.sleep(due_s - loop.time())
            await self._step_to(to_datetime(self._traders.now() + self._step_s * SECOND))
            updates = self._updates.take()
            self.settlements += [each for each in updates if isinstance(each, Settlement)]
            is_over = not self._is_trading() or any(isinstance(u, DayEnded) for u in updates)
        show()

    async def _step_to(self, when: str | dt.datetime) -> None:
        await asyncio.to_thread(self._sandbox.go_to, when)
        await self.feed.sync()
        await self._traders.turn(self._traders.now())

    def _is_trading(self) -> bool:
        return any(book.phase in TRADING for book in self.feed.books.values())
