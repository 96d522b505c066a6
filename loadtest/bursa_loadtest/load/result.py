"""The results of a load run."""

from collections import Counter
from dataclasses import dataclass
from typing import Final

from hdrh.histogram import HdrHistogram

from bursa_loadtest.load.plan import LoadPlan
from bursa_loadtest.load.worker import WorkerStats

PERCENTILES: Final = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "p99.99": 99.99, "max": 100}
_HOUR_US: Final = 3_600_000_000
# A worker that was busy for this fraction of the run is reported as the bottleneck.
_BOTTLENECK_BUSY: Final = 0.9


@dataclass(frozen=True)
class LoadResult:
    """The results of one run. The field names are the keys that `bursa load --json` prints.

    `offered_rate` is 0 if the run went as fast as possible. `histogram` holds the latencies in
    microseconds, in HdrHistogram's own encoding.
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


def summarise(plan: LoadPlan, symbols: list[str], worker_stats: list[WorkerStats]) -> LoadResult:
    """Merges the statistics of all the workers into one result."""
    histogram = HdrHistogram(1, _HOUR_US, 3)
    rejections: Counter[str] = Counter()
    for stats in worker_stats:
        rejections += stats.rejections
        for micros, count in stats.latencies.items():
            histogram.record_value(min(micros, _HOUR_US), count)
    seconds = max(stats.seconds for stats in worker_stats)
    sent = sum(stats.sent for stats in worker_stats)
    answered = sum(stats.answered for stats in worker_stats)
    busy = max(stats.busy for stats in worker_stats)
    mismatches = [mismatch for stats in worker_stats for mismatch in stats.mismatches]
    return LoadResult(
        offered_rate=plan.rate,
        achieved_rate=round((answered - rejections["rate"]) / seconds),
        seconds=round(seconds, 3),
        connections=plan.connections,
        workers=plan.workers,
        symbols=symbols,
        sent=sent,
        answered=answered,
        trades=sum(stats.fills for stats in worker_stats) // 2,
        rejections=dict(rejections),
        latency_us={name: histogram.get_value_at_percentile(p) for name, p in PERCENTILES.items()},
        histogram=histogram.encode().decode(),
        generator_busy=round(busy, 2),
        generator_was_bottleneck=busy >= _BOTTLENECK_BUSY,
        orders_compared=sum(stats.orders_compared for stats in worker_stats),
        mismatches=mismatches,
        reconciled=not mismatches and sent == answered,
    )
