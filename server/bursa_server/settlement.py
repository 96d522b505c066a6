"""The end-of-day settlement task."""

import asyncio
import csv
import datetime as dt
import io
import logging
from collections.abc import Iterable
from typing import Final

from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.market.output.events import Settled
from bursa_server.market.products.calendar import SECOND
from bursa_server.market.products.records import Result
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk
from bursa_server.runtime.wakeup import Wakeup

FOLDER: Final = "reports"
# The real clock can be set, and an operator can add a step, while the task sleeps.
_LONGEST_SLEEP_S: Final = 0.25

log = logging.getLogger("bursa.settlement")


class SettlementTask:
    """Keeps the market to its timetable, and writes the day's reports once its prices are durable.

    At the close its tick is the command that finds each price and puts it on the feed, so
    settlement is journaled and replayed like everything else.
    """

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._wakeup = Wakeup()
        self._unwritten: dict[dt.date, tuple[Result, ...]] = {}

    def collect(self, batch: Batch) -> None:
        for event in batch.events:
            if isinstance(event, Settled):
                self._unwritten[event.result.date] = event.day
                self._wakeup.set()

    async def run(self, engine: Engine) -> None:
        loop = asyncio.get_running_loop()
        while True:
            now = engine.advance()
            self.write_reports()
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

    def write_reports(self) -> None:
        """Writes a date's files whole, so doing it again after a crash is harmless."""
        for date, day in self._unwritten.items():
            results = sorted(day, key=lambda result: result.symbol)
            files.replace(self._disk, f"{FOLDER}/{date}-settlement.csv", _settlements(results))
            files.replace(self._disk, f"{FOLDER}/{date}-positions.csv", _positions(results))
            log.info("wrote the settlement reports", extra={"date": date, "series": len(day)})
        self._unwritten.clear()


def _settlements(results: list[Result]) -> bytes:
    return _csv(
        ("date", "symbol", "price", "method", "volume", "open_interest", "basis"),
        (
            (r.date, r.symbol, r.price, str(r.method), r.volume, r.open_interest, r.basis)
            for r in results
        ),
    )


def _positions(results: list[Result]) -> bytes:
    return _csv(
        ("date", "account", "symbol", "position", "bought", "sold", "price", "variation"),
        (
            (r.date, _text(m.account), r.symbol, m.net, m.bought, m.sold, r.price, m.variation)
            for r in results
            for m in r.marks
        ),
    )


def _text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip()[:1] in ("=", "+", "-", "@", "'") else name


def _csv(header: tuple[str, ...], rows: Iterable[tuple[object, ...]]) -> bytes:
    text = io.StringIO()
    # Quoting all text also holds where a spreadsheet splits on semicolons.
    text.write(",".join(header) + "\r\n")
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue().encode()
