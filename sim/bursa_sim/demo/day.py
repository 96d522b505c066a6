"""Runs the demo's agents through a trading day, one clock step at a time."""

import asyncio
import datetime as dt
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Final

from bursa_client import Subscriber
from bursa_protocol import DayEnded, Settlement
from bursa_protocol.message import SECOND, to_datetime
from bursa_sim.agents.live import LiveAgents
from bursa_sim.agents.product_agents import TRADING_PHASES
from bursa_sim.agents.settings import Traders
from bursa_sim.sandbox import Sandbox

_MIN_STEPS_PER_DAY: Final = 435
_STEPS_PER_SECOND: Final = 10
# At their usual activity, the agents of a product act about this often.
_USUAL_INTERVAL_S: Final = 4


class DemoDayRunner:
    """Moves a sandbox's clock so that a trading day takes `seconds` of real time.

    The faster the clock runs, the less often the agents act in the market's time.
    """

    def __init__(self, sandbox: Sandbox, seconds: float, seed: int) -> None:
        # The settlement prices that the current day has published so far.
        self.settlements: list[Settlement] = []
        self._sandbox = sandbox
        timetable = {
            name: dt.datetime.fromisoformat(time).replace(tzinfo=None)
            for name, time in sandbox.view("status")["timetable"].items()
        }
        day_start = timetable.get("pre-open", timetable["open"])
        day_s = (timetable["end of day"] - day_start).total_seconds()
        self._step_s = max(int(day_s / max(_MIN_STEPS_PER_DAY, _STEPS_PER_SECOND * seconds)), 1)
        self._pause_s = seconds * self._step_s / day_s
        activity = min(_USUAL_INTERVAL_S / self._step_s, 1)
        self._agents = LiveAgents(sandbox.directory, Traders(activity=activity), seed)

    @property
    def feed(self) -> Subscriber:
        return self._agents.feed

    async def start(self, stack: AsyncExitStack) -> None:
        """Connects the agents to the sandbox. Their connections close with `stack`."""
        await self._agents.start(stack)
        self._updates = self.feed.updates()

    async def run_day(self, show: Callable[[], None]) -> None:
        """Runs the rest of the current trading day or else the next, and calls `show` at each step.

        The clock waits for the agents, so a slow machine runs the same day and only takes longer.
        """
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
            await self._step_to(to_datetime(self._agents.now() + self._step_s * SECOND))
            updates = self._updates.take()
            self.settlements += [update for update in updates if isinstance(update, Settlement)]
            is_over = not self._is_trading() or any(
                isinstance(update, DayEnded) for update in updates
            )
        show()

    async def _step_to(self, when: str | dt.datetime) -> None:
        await asyncio.to_thread(self._sandbox.go_to, when)
        await self.feed.sync()
        await self._agents.step(self._agents.now())

    def _is_trading(self) -> bool:
        return any(book.phase in TRADING_PHASES for book in self.feed.books.values())
