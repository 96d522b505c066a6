"""Measures latency under an open-loop load at half the peak rate, while snapshots are taken."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Final

from bursa_loadtest.bench import servers, single_server
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, RoundSamples, format_rate
from bursa_loadtest.load import display
from bursa_loadtest.load.plan import MIXES, LoadError, LoadPlan, LoadStage, LoadTarget
from bursa_loadtest.load.result import LoadResult
from bursa_loadtest.load.run import run_stages

_ROUNDS: Final = 3
_SECONDS: Final = 20
_UNSYNCED: Final = 'with durability = "os"'


class LatencyRuns:
    """The runs on one side of a comparison. Each has a new server."""

    def __init__(self, options: BenchOptions, rate: float, sync: bool) -> None:
        self.pauses_ms: list[list[float]] = []
        self._options = options
        self._rate = rate
        self._sync = sync
        self._latencies_us: list[dict[str, int]] = []

    def on_exchange(self) -> float:
        """Runs the load on an exchange, and returns its p99 in microseconds."""
        config = "" if self._sync else single_server.OS_DURABILITY
        with servers.run_exchange(self._options, config=config) as target:
            p99 = self._run(target)
            self.pauses_ms.append(servers.longest_pauses_ms(target))
        return p99

    def on_floor(self) -> float:
        """Does the same on the floor."""
        with servers.run_floor(self._options, self._sync) as target:
            return self._run(target)

    def _run(self, target: LoadTarget) -> float:
        result = run_at_rate(self._options, target, self._rate, self._options.seconds(_SECONDS))
        self._latencies_us.append(result.latency_us)
        return result.latency_us["p99"]

    def __str__(self) -> str:
        def millis(name: str) -> list[float]:
            return [latencies[name] / 1000 for latencies in self._latencies_us]

        medians = (f"{name} {statistics.median(millis(name)):.1f}" for name in ("p50", "p99"))
        rounds = ", ".join(f"{value:.1f}" for value in millis("p99"))
        return (
            f"{', '.join(medians)} ({rounds}), p99.9 {statistics.median(millis('p99.9')):.1f}, "
            f"max {max(millis('max')):.1f} ms"
        )


def against_floor(options: BenchOptions) -> Iterator[Measurement]:
    """Compares the p99 with the floor's, which shows the machine's own stalls."""
    rate, idle_us = single_server.peak_rate(options) / 2, single_server.idle_round_trip_us(options)
    for sync, what, over_idle in (
        (True, "p99 at half the peak", "over the idle median"),
        (False, f"p99 {_UNSYNCED}", "over the same idle median"),
    ):
        ours, floor = LatencyRuns(options, rate, sync), LatencyRuns(options, rate, sync)
        p99, floor_p99 = _alternate(options, ours.on_exchange, floor.on_floor)
        detail = f"{ours}; the floor {floor}; at {format_rate(rate)}"
        yield Measurement(f"{what}, over the floor's", p99.ratio_to(floor_p99), "x", detail)
        detail = f"idle median {idle_us / 1000:.2f} ms"
        yield Measurement(f"{what}, {over_idle}", p99.median / idle_us, "x", detail)
        if sync:
            longest_ms = map(max, zip(*ours.pauses_ms, strict=True))
            yield single_server.longest_pause("Longest pause in that run", *longest_ms)
    if options.plot is not None:
        with servers.run_exchange(options) as target:
            fractions = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
            results = [
                run_at_rate(options, target, 2 * rate * each, options.seconds(8))
                for each in fractions
            ]
        display.plot(results, options.plot)


def against_release(options: BenchOptions, other: BenchOptions) -> Iterator[Measurement]:
    """Compares the p99 with another release's, at half of that release's peak rate."""
    rate = options.interleave(partial(single_server.exchange_rate, other))[0].median / 2
    for sync, what in ((True, "p99 at half the other's peak"), (False, f"p99 {_UNSYNCED}")):
        ours, theirs = LatencyRuns(options, rate, sync), LatencyRuns(other, rate, sync)
        new, old = _alternate(options, ours.on_exchange, theirs.on_exchange)
        detail = f"{ours}; the other {theirs}; at {format_rate(rate)}"
        yield Measurement(f"{what}, over the other's", new.ratio_to(old), "x", detail)


def _alternate(options: BenchOptions, *measures: Callable[[], float]) -> list[RoundSamples]:
    return replace(options, rounds=min(options.rounds, _ROUNDS)).interleave(*measures)


def run_at_rate(
    options: BenchOptions, target: LoadTarget, rate: float, seconds: float
) -> LoadResult:
    """Runs the standard mix at a fixed rate. Raises LoadError on a rejection or a mismatch."""
    plan = LoadPlan(MIXES["standard"], round(rate), seconds)
    stages, instruments = (
        [LoadStage(plan.rate, plan.seconds)],
        single_server.one_instrument(options),
    )
    [result] = run_stages(target, plan, stages, lambda _: None, instruments)
    if not result.reconciled or result.rejections:
        raise LoadError(f"the run went wrong: {result.mismatches or result.rejections}")
    return result
