"""This release beside another. They take turns, and get the same bytes from the same client."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from bursa_loadtest.bench import blast, served, venues
from bursa_loadtest.bench.figure import Figure, Setup, per_second


def compare(name: str, ours: Setup, command: tuple[str, ...]) -> Iterator[Figure]:
    yield from COMPARISONS[name](ours, replace(ours, command=command))


def _throughput(ours: Setup, theirs: Setup) -> Iterator[Figure]:
    for what, users, series in (
        ("Pipelined over TCP", 1, 1),
        ("50 connections, 12 series", 50, 12),
    ):
        rates = (partial(served.exchange_rate, each, users, series) for each in (ours, theirs))
        new, old = ours.take_turns(*rates)
        detail = f"{per_second(new.median)} against {per_second(old.median)}"
        yield Figure(f"{what}, over the other's", new.over(old), "x", detail)


def _round_trip(ours: Setup, theirs: Setup) -> Iterator[Figure]:
    instruments, count = served.one_instrument(ours), ours.count(200)
    for what, config in (("with fsync", ""), ('with durability = "os"', served.OS_DURABILITY)):
        with ExitStack() as stack:
            measures = []
            for setup in (ours, theirs):
                target = stack.enter_context(venues.exchange(setup, config=config))
                trips = stack.enter_context(closing(blast.round_trips(target, instruments, count)))
                measures.append(partial(next, trips))
            new, old = ours.take_turns(*measures, times=20)
        detail = f"{new.median:,.0f} µs against {old.median:,.0f} µs"
        yield Figure(f"Median round trip {what}, over the other's", new.over(old), "x", detail)


def _latency(ours: Setup, theirs: Setup) -> Iterator[Figure]:
    rate = ours.take_turns(partial(served.exchange_rate, theirs))[0].median / 2

    def p99_ms(setup: Setup) -> float:
        with venues.exchange(setup) as target:
            return served.at_rate(target, rate, ours.seconds(60)).latency_us["p99"] / 1000

    # Few rounds, since each takes two minutes.
    turns = replace(ours, rounds=min(ours.rounds, 3))
    new, old = turns.take_turns(partial(p99_ms, ours), partial(p99_ms, theirs))
    each = (", ".join(f"{value:.1f}" for value in side.values) for side in (new, old))
    detail = f"{' ms against '.join(each)} ms, at {per_second(rate)}"
    yield Figure("p99 at half the other's peak, over the other's", new.over(old), "x", detail)


COMPARISONS = {"throughput": _throughput, "round-trip": _round_trip, "latency": _latency}
