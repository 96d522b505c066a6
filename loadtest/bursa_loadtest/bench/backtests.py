"""A backtest of the five standard products, with their simulated traders and one strategy."""

import asyncio
import datetime as dt
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Final

from bursa_client import Session, Subscriber
from bursa_loadtest.bench.figure import Figure, Setup, per_second
from bursa_loadtest.bench.served import floor_rate
from bursa_sim import backtest

_START: Final = dt.datetime(2008, 4, 14, 10)
_SECONDS: Final = 2 * 3600


async def _quote(trader: Session, feed: Subscriber) -> None:
    """Each second it joins the best prices of one series anew."""
    book = feed.books["BFX08JUN"]
    while True:
        await trader.cancel_all()
        if book.best_bid and book.best_ask:
            trader.buy(book.symbol, 1, book.best_bid.price)
            trader.sell(book.symbol, 1, book.best_ask.price)
        await asyncio.sleep(1)


def _run(seconds: float) -> tuple[int, float]:
    """Its requests, and how long it took."""
    began = time.perf_counter()
    end = _START + dt.timedelta(seconds=seconds)
    requests = backtest({"me": _quote}, start=_START, end=end, latency_ms=5).requests
    return requests, time.perf_counter() - began


def _run_afresh(seconds: float) -> tuple[int, float]:
    """In a new process, as a user's would be: with the collector on, and none of our garbage."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_run, seconds).result()


def speed(setup: Setup) -> Iterator[Figure]:
    def rate() -> float:
        requests, seconds = _run_afresh(setup.seconds(_SECONDS))
        return requests / seconds

    first_ms = 1000 * _run_afresh(0.001)[1]
    yield Figure(
        "The start of a process's first backtest", first_ms, "ms", "after import", most=200
    )
    floor, ours = setup.take_turns(partial(floor_rate, setup), rate)
    detail = f"{per_second(ours.median)} against {per_second(floor.median)}"
    yield Figure(
        "A backtest's requests, of the floor", 100 * ours.over(floor), "%", detail, least=4
    )
