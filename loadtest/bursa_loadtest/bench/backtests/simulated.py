"""Times a backtest of the five standard products, with their simulated traders and one strategy."""

import asyncio
import datetime as dt
import re
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from typing import Final

from bursa_client import Session, Subscriber
from bursa_loadtest.bench.backtests import quoting
from bursa_loadtest.bench.measurement import (
    BenchOptions,
    Measurement,
    format_rate,
    in_new_process,
    scratch_directory,
)
from bursa_loadtest.bench.single_server import floor_rate
from bursa_loadtest.load.plan import LoadError
from bursa_sim import backtest

_START: Final = dt.datetime(2008, 4, 14, 10)
_SECONDS: Final = 2 * 3600
_DAY_SECONDS: Final = 7 * 3600


async def _quote(trader: Session, feed: Subscriber) -> None:
    """Replaces its quotes every second, at the best bid and offer of one series."""
    book = feed.books["BFX08JUN"]
    while True:
        await trader.cancel_all()
        if book.best_bid and book.best_ask:
            trader.buy(book.symbol, 1, book.best_bid.price)
            trader.sell(book.symbol, 1, book.best_ask.price)
        await asyncio.sleep(1)


def _run(seconds: float) -> tuple[int, float]:
    """Runs a backtest, and returns its number of requests and the seconds that it took."""
    began = time.perf_counter()
    end = _START + dt.timedelta(seconds=seconds)
    requests = backtest({"me": _quote}, start=_START, end=end, latency_ms=5).requests
    return requests, time.perf_counter() - began


def speed(options: BenchOptions) -> Iterator[Measurement]:
    """Measures a backtest's start-up time, and its request rate relative to the floor's."""

    def rate() -> float:
        requests, seconds = in_new_process(_run, options.seconds(_SECONDS))
        return requests / seconds

    first_ms = 1000 * in_new_process(_run, 0.001)[1]
    yield Measurement("The start of a process's first backtest", first_ms, "ms", "after import")
    floor, ours = options.interleave(partial(floor_rate, options), rate)
    detail = f"{format_rate(ours.median)} against {format_rate(floor.median)}"
    yield Measurement(
        "A backtest's requests, of the floor", 100 * ours.ratio_to(floor), "%", detail
    )


class _DefaultDay:
    """Runs `bursa backtest` on the default day, with the release that `options` name."""

    def __init__(self, options: BenchOptions) -> None:
        self.requests = 0
        self._options = options

    def run(self) -> float:
        """Returns the seconds of the whole command, from its imports to its report."""
        options = self._options
        end = _START + dt.timedelta(seconds=options.seconds(_DAY_SECONDS))
        command = [*options.command, "backtest", quoting.__file__, "--end", end.isoformat()]
        with scratch_directory(options.directory) as directory:
            began = time.perf_counter()
            report = ["--report", f"{directory}/report.html"]
            done = subprocess.run([*command, *report], capture_output=True, text=True)
            seconds = time.perf_counter() - began
        match = re.search(r"([\d,]+) requests", done.stdout)
        if done.returncode or match is None:
            raise LoadError(f"`bursa backtest` failed: {done.stderr[-500:]}")
        self.requests = int(match[1].replace(",", ""))
        return seconds


def default_day(options: BenchOptions) -> Iterator[Measurement]:
    day = _DefaultDay(options)
    seconds = options.interleave(day.run)[0].median
    yield Measurement("A backtest of the default day", seconds, "s", f"{day.requests:,} requests")


def default_day_against(ours: BenchOptions, theirs: BenchOptions) -> Iterator[Measurement]:
    """Compares days and also requests, because releases' traders differ in how much they send."""
    new_day, old_day = _DefaultDay(ours), _DefaultDay(theirs)
    new, old = ours.interleave(new_day.run, old_day.run)
    speedup, detail = old.ratio_to(new), f"{new.median:.2f} s against {old.median:.2f} s"
    yield Measurement("A backtest's days per second, over the other's", speedup, "x", detail)
    speedup *= new_day.requests / old_day.requests
    detail = f"{new_day.requests:,} requests in a day against {old_day.requests:,}"
    yield Measurement("A backtest's requests per second, over the other's", speedup, "x", detail)
