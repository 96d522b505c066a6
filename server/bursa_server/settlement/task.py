"""The end-of-day settlement task."""

import asyncio
from typing import Final

from bursa_protocol.message import SECOND
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.runtime.wakeup import Wakeup
from bursa_server.settlement.reports import DailyReports

# Sleeps are short, because the system clock may be set or the operator may add a step meanwhile.
_MAX_SLEEP_S: Final = 0.25


class SettlementTask:
    """Drives the market's timetable, and writes the day's reports once its prices are durable.

    At the close, this task has the engine take the steps that find each settlement price and
    publish it. Settlement is therefore journaled and replayed like everything else.
    """

    def __init__(self, reports: DailyReports) -> None:
        self._reports = reports
        self._wakeup = Wakeup()

    def collect(self, batch: Batch) -> None:
        """Passes a durable batch to the reports, and wakes the task to write them."""
        self._reports.add(batch)
        self._wakeup.set()

    async def run(self, engine: Engine) -> None:
        """Runs until it is cancelled, sleeping between the market's scheduled steps."""
        loop = asyncio.get_running_loop()
        while True:
            now = engine.advance()
            # Writing after every slice of a close would merge the same files again and again.
            if not engine.market.has_unfinished_step():
                self._reports.write()
            sleep_s = _MAX_SLEEP_S
            if engine.clock.speed:
                sleep_s = min(
                    sleep_s, (engine.market.next_step - now) / SECOND / engine.clock.speed
                )
            # The event loop's timers have a resolution of one millisecond.
            timer = loop.call_later(max(sleep_s, 0.001), self._wakeup.set)
            try:
                await self._wakeup.wait()
            finally:
                timer.cancel()
