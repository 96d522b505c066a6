"""Times a backtest of the five standard products, with their simulated traders and one strategy."""

import asyncio
import datetime as dt
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Final

from bursa_client import Session, Subscriber
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, format_rate
from bursa_loadtest.bench.single_server import floor_rate
from bursa_sim import backtest

_START: Final = dt.datetime(2008, 4, 14, 10)
_SECONDS: Final = 2 * 3600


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


def _run_in_new_process(seconds: float) -> tuple[int, float]:
    """Runs a backtest as a user would: with garbage collection on, and with a clean heap."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, seconds).result()


def speed(options: BenchOptions) -> Iterator[Measurement]:
    """Measures a backtest's start-up time, and its request rate relative to the floor's."""

    def rate() -> float:
        requests, seconds = _run_in_new_process(options.seconds(_SECONDS))
        return requests / seconds

    first_ms = 1000 * _run_in_new_process(0.001)[1]
    yield Measurement("The start of a process's first backtest", first_ms, "ms", "after import")
    floor, ours = options.interleave(partial(floor_rate, options), rate)
    detail = f"{format_rate(ours.median)} against {format_rate(floor.median)}"
    yield Measurement(
        "A backtest's requests, of the floor", 100 * ours.ratio_to(floor), "%", detail
    )
