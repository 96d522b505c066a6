"""Compares this release with another. Both get the same bytes from the same client, alternately."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from bursa_loadtest.bench import latency, raw_client, servers, single_server
from bursa_loadtest.bench.backtests import simulated
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, format_rate


def compare(name: str, ours: BenchOptions, command: tuple[str, ...]) -> Iterator[Measurement]:
    """Runs the named benchmark on this release and on the one that `command` starts."""
    yield from COMPARISONS[name](ours, replace(ours, command=command))


def _throughput(ours: BenchOptions, theirs: BenchOptions) -> Iterator[Measurement]:
    for what, users, series in (
        ("Pipelined over TCP", 1, 1),
        ("50 connections, 12 series", 50, 12),
    ):
        rates = (
            partial(single_server.exchange_rate, side_options, users, series)
            for side_options in (ours, theirs)
        )
        new, old = ours.interleave(*rates)
        detail = f"{format_rate(new.median)} against {format_rate(old.median)}"
        yield Measurement(f"{what}, over the other's", new.ratio_to(old), "x", detail)


def _round_trip(ours: BenchOptions, theirs: BenchOptions) -> Iterator[Measurement]:
    instruments, count = single_server.one_instrument(ours), ours.count(200)
    for what, config in (
        ("with fsync", ""),
        ('with durability = "os"', single_server.OS_DURABILITY),
    ):
        with ExitStack() as stack:
            measures = []
            for options in (ours, theirs):
                target = stack.enter_context(servers.run_exchange(options, config=config))
                trips = stack.enter_context(
                    closing(raw_client.round_trips(target, instruments, count))
                )
                measures.append(partial(next, trips))
            new, old = ours.interleave(*measures, times=20)
        detail = f"{new.median:,.0f} µs against {old.median:,.0f} µs"
        yield Measurement(
            f"Median round trip {what}, over the other's", new.ratio_to(old), "x", detail
        )


COMPARISONS = {
    "throughput": _throughput,
    "round-trip": _round_trip,
    "latency": latency.against_release,
    "backtest": simulated.default_day_against,
}
