"""The results of a load run. See load.md#the-json."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final

import msgspec
from hdrh.histogram import HdrHistogram

from bursa_loadtest.load.notation import format_mix
from bursa_loadtest.load.plan import LoadPlan, RateUnit
from bursa_loadtest.load.timed_run import WorkerStats

PERCENTILES: Final = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "p99.99": 99.99, "max": 100}
_HOUR_US: Final = 3_600_000_000
# The generator is the bottleneck if a worker was busy for this fraction of the run. It also is if
# it sent requests later than this, and that explains over half of the p99.
_BOTTLENECK_BUSY: Final = 0.9
_BOTTLENECK_LATE_US: Final = 1000
# The server has kept up if it answered at this fraction of the rate at which requests were due.
# The last answers may take this long, which would otherwise decide the verdict on a short run.
_KEPT_UP: Final = 0.98
_LAST_ANSWERS_S: Final = 0.05


@dataclass(frozen=True)
class LoadResult:
    """The results of one run or stage. The field names are keys that `bursa load --json` prints.

    `offered_rate` is 0 if the run went as fast as possible. `histogram` holds the latencies in
    microseconds, in HdrHistogram's own encoding. The fields with defaults are missing from the
    results that earlier releases saved.
    """

    offered_rate: int
    achieved_rate: int
    seconds: float
    connections: int
    workers: int
    symbols: list[str]
    sent: int
    answered: int
    trades: int
    rejections: dict[str, int]
    latency_us: dict[str, int]
    histogram: str
    generator_busy: float
    generator_was_bottleneck: bool
    orders_compared: int
    mismatches: list[str]
    reconciled: bool
    protocol: str = "binary"
    mix: str | None = None
    seed: int | None = None
    stage: int | None = None
    rate_unit: RateUnit = "requests"
    too_late: int = 0
    server_kept_up: bool | None = None
    generator_late_us: int = 0
    feed_messages: int | None = None
    feed_lost: int | None = None
    feed_latency_us: dict[str, int] | None = None

    def __post_init__(self) -> None:
        for latencies in (self.latency_us, self.feed_latency_us or PERCENTILES):
            if not PERCENTILES.keys() <= latencies.keys():
                raise ValueError(f"a latency needs the keys {', '.join(PERCENTILES)}")

    @property
    def name(self) -> str:
        """The offered rate, with the stage's number if the run had several."""
        offered = f"{self.offered_rate:,}" if self.offered_rate else "flat out"
        return offered if self.stage is None else f"{offered} (#{self.stage})"

    @property
    def rejected(self) -> int:
        """The number of rejections, without the requests that only came too late."""
        return sum(self.rejections.values()) - self.too_late

    @property
    def rejected_percent(self) -> float:
        return 100 * self.rejected / max(self.answered, 1)


@dataclass(frozen=True)
class LoadReport:
    """The results of one command. After a search, `highest_rate` is 0 if no rate passed."""

    runs: list[LoadResult]
    highest_rate: int | None = None

    def __post_init__(self) -> None:
        if not self.runs:
            raise ValueError("there are no runs")

    def to_json_object(self) -> dict[str, Any]:
        runs = [
            msgspec.to_builtins(run) | {"rejected_percent": round(run.rejected_percent, 3)}
            for run in self.runs
        ]
        return {"runs": runs, "highest_rate": self.highest_rate}


def summarise(
    plan: LoadPlan, symbols: list[str], worker_stats: Sequence[WorkerStats]
) -> LoadResult:
    """Merges the statistics of all the workers into one result."""
    histogram = _histogram(stats.latencies for stats in worker_stats)
    feed_histogram = _histogram(stats.feed_latencies for stats in worker_stats)
    late_us = _histogram(stats.lateness for stats in worker_stats).get_value_at_percentile(99)
    latency_us = _percentiles(histogram)
    rejections = sum((stats.rejections for stats in worker_stats), Counter[str]())
    seconds = max(stats.seconds for stats in worker_stats)
    sent = sum(stats.sent for stats in worker_stats)
    due = sent + sum(stats.skipped for stats in worker_stats)
    answered = sum(stats.answered for stats in worker_stats)
    too_late = sum(stats.too_late for stats in worker_stats)
    busy = max(stats.busy for stats in worker_stats)
    mismatches = [mismatch for stats in worker_stats for mismatch in stats.mismatches]
    # Every worker hears the whole feed.
    feed_messages = max(stats.feed_messages for stats in worker_stats)
    counts_feed = plan.rate_unit == "feed"
    has_feed = counts_feed or plan.measures_feed_latency
    achieved = feed_messages if counts_feed else answered - rejections.total() + too_late
    is_generator_slow = busy >= _BOTTLENECK_BUSY or (
        late_us > max(_BOTTLENECK_LATE_US, latency_us["p99"] / 2)
    )
    kept_up = answered >= _KEPT_UP * due * max((seconds - _LAST_ANSWERS_S) / plan.seconds, 1)
    return LoadResult(
        offered_rate=plan.rate,
        achieved_rate=round(achieved / seconds),
        seconds=round(seconds, 3),
        connections=plan.connections,
        workers=plan.workers,
        symbols=symbols,
        sent=sent,
        answered=answered,
        trades=sum(stats.fills for stats in worker_stats) // 2,
        rejections=dict(rejections),
        latency_us=latency_us,
        histogram=histogram.encode().decode(),
        generator_busy=round(busy, 2),
        generator_was_bottleneck=is_generator_slow,
        orders_compared=sum(stats.orders_compared for stats in worker_stats),
        mismatches=mismatches,
        reconciled=not mismatches and sent == answered,
        mix=format_mix(plan.mix),
        seed=plan.seed,
        rate_unit=plan.rate_unit,
        too_late=too_late,
        # If the generator could not offer the rate, the run does not show what the server can do.
        server_kept_up=kept_up if plan.rate and (kept_up or not is_generator_slow) else None,
        generator_late_us=late_us,
        feed_messages=feed_messages if has_feed else None,
        feed_lost=max(stats.feed_lost for stats in worker_stats) if has_feed else None,
        feed_latency_us=_percentiles(feed_histogram) if feed_histogram.get_total_count() else None,
    )


def _histogram(tables: Iterable[dict[int, int]]) -> HdrHistogram:
    histogram = HdrHistogram(1, _HOUR_US, 3)
    for latencies in tables:
        for micros, count in latencies.items():
            histogram.record_value(min(micros, _HOUR_US), count)
    return histogram


def _percentiles(histogram: HdrHistogram) -> dict[str, int]:
    return {name: histogram.get_value_at_percentile(p) for name, p in PERCENTILES.items()}
