"""Benchmarks of one whole server over TCP, with its journal synced and its feed on."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import Final

import uvloop

from bursa_client import subscribe
from bursa_loadtest.bench import raw_client, servers
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, RoundSamples, format_rate
from bursa_loadtest.load.plan import MIXES, LoadError, LoadInstrument, LoadPlan
from bursa_loadtest.load.worker import trader_for

REQUESTS: Final = 1_000_000
OS_DURABILITY: Final = '[journal]\ndurability = "os"'


@cache
def one_instrument(options: BenchOptions) -> list[LoadInstrument]:
    """Returns an exchange's first series, so that the floor can be sent the same requests."""
    with servers.run_exchange(options) as target:
        return raw_client.first_instruments(target)


def exchange_rate(
    options: BenchOptions, users: int = 1, series: int = 1, config: str = ""
) -> float:
    """Starts a new exchange, and returns its throughput in pipelined requests per second."""
    with servers.run_exchange(options, users, config) as target:
        instruments = raw_client.first_instruments(target, series)
        return raw_client.throughput(
            raw_client.encode_requests(target, instruments, options.count(REQUESTS))
        )


def floor_rate(options: BenchOptions) -> float:
    """Returns the floor's throughput in pipelined requests per second."""
    with servers.run_floor(options) as target:
        batches = raw_client.encode_requests(
            target, one_instrument(options), options.count(REQUESTS)
        )
        return raw_client.throughput(batches)


@cache
def _rates(options: BenchOptions) -> list[RoundSamples]:
    return options.interleave(
        partial(floor_rate, options),
        partial(exchange_rate, options),
        partial(exchange_rate, options, users=50, series=12),
    )


def peak_rate(options: BenchOptions) -> float:
    """Returns the exchange's median throughput on one connection. The result is cached."""
    return _rates(options)[1].median


def throughput(options: BenchOptions) -> Iterator[Measurement]:
    """Compares one connection with the floor, and 50 connections on 12 series with one."""
    floor, one, many = _rates(options)
    detail = f"{format_rate(one.median)} against {format_rate(floor.median)}"
    yield Measurement("Pipelined over TCP, of the floor", 100 * one.ratio_to(floor), "%", detail)
    what = "50 connections and 12 series, of one and one"
    yield Measurement(what, 100 * many.ratio_to(one), "%", format_rate(many.median))


@cache
def _round_trips(options: BenchOptions) -> list[RoundSamples]:
    instruments, count = one_instrument(options), options.count(200)
    with (
        servers.run_exchange(options) as synced,
        servers.run_floor(options) as floor,
        servers.run_exchange(options, config=OS_DURABILITY) as unsynced,
        closing(raw_client.round_trips(synced, instruments, count)) as first,
        closing(raw_client.round_trips(floor, instruments, count)) as second,
        closing(raw_client.round_trips(unsynced, instruments, count)) as third,
    ):
        measures = [partial(next, trips) for trips in (first, second, third)]
        return options.interleave(*measures, times=20)


def idle_round_trip_us(options: BenchOptions) -> float:
    """Returns the exchange's median round trip with fsync. The result is cached."""
    return _round_trips(options)[0].median


def round_trip(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the time of a single request with the floor's, with and without fsync."""
    ours, floor, unsynced = _round_trips(options)
    detail = f"{ours.median:,.0f} µs against {floor.median:,.0f} µs"
    yield Measurement("Median round trip, over the floor's", ours.ratio_to(floor), "x", detail)
    what = 'The same with durability = "os"'
    yield Measurement(what, unsynced.ratio_to(floor), "x", f"{unsynced.median:,.0f} µs")


def large_book_pauses(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the server's longest pause while a large book builds up and a subscriber joins.

    The server takes its usual snapshots as the book grows.
    """
    size = options.count(1_000_000)

    async def join(feed: str) -> int:
        async with subscribe(feed, on_update=lambda _: None) as subscriber:
            books = subscriber.books.values()
            return sum(level.orders for book in books for level in book.bids() + book.asks())

    with servers.run_exchange(options) as target:
        plan = LoadPlan(replace(MIXES["standard"], resting=size))
        trader = trader_for("demo1", plan, one_instrument(options))
        raw_client.throughput(
            [raw_client.EncodedRequests(target, "demo1", trader, trader.initial_orders())]
        )
        if (seen := uvloop.run(join(target.feed))) != size:
            raise LoadError(f"the subscriber found {seen:,} of {size:,} orders")
        pauses_ms = servers.longest_pauses_ms(target)
    yield longest_pause(f"Longest pause with {size:,} orders", *pauses_ms)


def longest_pause(what: str, collector_ms: float, snapshot_ms: float) -> Measurement:
    detail = f"collector {collector_ms:.1f} ms, snapshot {snapshot_ms:.1f} ms"
    return Measurement(what, max(collector_ms, snapshot_ms), "ms", detail)
