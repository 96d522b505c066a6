"""The end-of-day settlement task."""

import asyncio
from typing import Final

from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.market.products.calendar import SECOND
from bursa_server.runtime.wakeup import Wakeup
from bursa_server.settlement.reports import DailyReports

# The real clock can be set, and an operator can add a step, while the task sleeps.
_LONGEST_SLEEP_S: Final = 0.25


class SettlementTask:
    """Keeps the market to its timetable, and writes the day's reports once its prices are durable.

    At the close its tick is the command that finds each price and puts it on the feed, so
    settlement is journaled and replayed like everything else.
    """

    def __init__(self, reports: DailyReports) -> None:
        self._reports = reports
        self._wakeup = Wakeup()

    def collect(self, batch: Batch) -> None:
        self._reports.add(batch)
        self._wakeup.set()

    async def run(self, engine: Engine) -> None:
        loop = asyncio.get_running_loop()
        while True:
            now = engine.advance()
            if self._reports.prepare():
                await asyncio.sleep(0)
                continue
            self._reports.write()
            sleep_s = _LONGEST_SLEEP_S
            if engine.clock.speed:
                sleep_s = min(
                    sleep_s, (engine.market.next_step - now) / SECOND / engine.clock.speed
                )
            # The loop's timers have steps of a millisecond.
            timer = loop.call_later(max(sleep_s, 0.001), self._wakeup.set)
            try:
                await self._wakeup.wait()
            finally:
                timer.cancel()
