"""The whole server over TCP, with its journal synced and its feed on."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Final

import uvloop

from bursa_client import subscribe
from bursa_loadtest.bench import blast, venues
from bursa_loadtest.bench.figure import Figure, Samples, Setup, per_second
from bursa_loadtest.load import display
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument, Plan, Target
from bursa_loadtest.load.result import LoadResult
from bursa_loadtest.load.run import run
from bursa_loadtest.load.worker import trader_for

REQUESTS: Final = 1_000_000
OS_DURABILITY: Final = '[journal]\ndurability = "os"'


@cache
def one_instrument(setup: Setup) -> list[LoadInstrument]:
    with venues.exchange(setup) as target:
        return blast.instruments_of(target)


def exchange_rate(setup: Setup, users: int = 1, series: int = 1, config: str = "") -> float:
    with venues.exchange(setup, users, config) as target:
        instruments = blast.instruments_of(target, series)
        return blast.throughput(blast.scripts(target, instruments, setup.count(REQUESTS)))


def floor_rate(setup: Setup) -> float:
    with venues.floor(setup) as target:
        plays = blast.scripts(target, one_instrument(setup), setup.count(REQUESTS))
        return blast.throughput(plays)


@cache
def _rates(setup: Setup) -> list[Samples]:
    return setup.take_turns(
        partial(floor_rate, setup),
        partial(exchange_rate, setup),
        partial(exchange_rate, setup, users=50, series=12),
    )


def peak(setup: Setup) -> float:
    return _rates(setup)[1].median


def throughput(setup: Setup) -> Iterator[Figure]:
    floor, one, many = _rates(setup)
    detail = f"{per_second(one.median)} against {per_second(floor.median)}"
    yield Figure("Pipelined over TCP, of the floor", 100 * one.over(floor), "%", detail, least=15)
    what = "50 connections and 12 series, of one and one"
    yield Figure(what, 100 * many.over(one), "%", per_second(many.median), least=70)


@cache
def _round_trips(setup: Setup) -> list[Samples]:
    instruments, count = one_instrument(setup), setup.count(200)
    with (
        venues.exchange(setup) as synced,
        venues.floor(setup) as floor,
        venues.exchange(setup, config=OS_DURABILITY) as unsynced,
        closing(blast.round_trips(synced, instruments, count)) as first,
        closing(blast.round_trips(floor, instruments, count)) as second,
        closing(blast.round_trips(unsynced, instruments, count)) as third,
    ):
        measures = [partial(next, trips) for trips in (first, second, third)]
        return setup.take_turns(*measures, times=20)


def round_trip(setup: Setup) -> Iterator[Figure]:
    ours, floor, unsynced = _round_trips(setup)
    detail = f"{ours.median:,.0f} µs against {floor.median:,.0f} µs"
    yield Figure("Median round trip, over the floor's", ours.over(floor), "x", detail, most=1.1)
    what = 'The same with durability = "os"'
    yield Figure(what, unsynced.over(floor), "x", f"{unsynced.median:,.0f} µs")


def at_rate(target: Target, rate: float, seconds: float) -> LoadResult:
    result = run(target, Plan(MIXES["standard"], round(rate), seconds))
    if not result.reconciled or result.rejections:
        raise LoadError(f"the run went wrong: {result.mismatches or result.rejections}")
    return result


def latency(setup: Setup) -> Iterator[Figure]:
    """The run without syncs tells the disk's share of the tail from the server's own."""
    idle = _round_trips(setup)[0].median
    with venues.exchange(setup) as target:
        result = at_rate(target, peak(setup) / 2, setup.seconds(60))
        pauses = _pauses("Longest pause in that run", target)
    what = "p99 at half the peak, over the idle median"
    detail = f"{spread(result)}; idle median {idle / 1000:.2f} ms"
    yield Figure(what, result.latency_us["p99"] / idle, "x", detail, most=20)
    yield pauses
    with venues.exchange(setup, config=OS_DURABILITY) as target:
        result = at_rate(target, peak(setup) / 2, setup.seconds(60))
    what = 'p99 with durability = "os", over the same idle median'
    yield Figure(what, result.latency_us["p99"] / idle, "x", spread(result))
    if setup.plot is not None:
        with venues.exchange(setup) as target:
            shares = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
            results = [at_rate(target, peak(setup) * share, setup.seconds(8)) for share in shares]
        display.plot(results, setup.plot)


def spread(result: LoadResult) -> str:
    millis = (f"{name} {result.latency_us[name] / 1000:.1f}" for name in ("p50", "p99", "max"))
    return (
        f"{', '.join(millis)} ms at {per_second(result.achieved_rate)} for {result.seconds:.0f} s"
    )


def large_book_pauses(setup: Setup) -> Iterator[Figure]:
    """The server takes its own snapshots as the book grows, and then a subscriber joins."""
    size = setup.count(1_000_000)

    async def join(feed: str) -> int:
        async with subscribe(feed, on_update=lambda _: None) as subscriber:
            books = subscriber.books.values()
            return sum(level.orders for book in books for level in book.bids() + book.asks())

    with venues.exchange(setup) as target:
        plan = Plan(replace(MIXES["standard"], resting=size))
        trader = trader_for("demo1", plan, one_instrument(setup))
        blast.throughput([blast.Script(target, "demo1", trader, trader.opening_orders())])
        if (seen := uvloop.run(join(target.feed))) != size:
            raise LoadError(f"the subscriber found {seen:,} of {size:,} orders")
        yield _pauses(f"Longest pause with {size:,} orders", target)


def _pauses(what: str, target: venues.Venue) -> Figure:
    collector, snapshot = venues.longest_pauses_ms(target)
    detail = f"collector {collector:.1f} ms, snapshot {snapshot:.1f} ms"
    return Figure(what, max(collector, snapshot), "ms", detail, most=50)
