"""What a load run found."""

from collections import Counter
from dataclasses import dataclass
from typing import Final

from hdrh.histogram import HdrHistogram

from bursa_loadtest.load.plan import Plan
from bursa_loadtest.load.worker import Tally

PERCENTILES: Final = {"p50": 50, "p90": 90, "p99": 99, "p99.9": 99.9, "p99.99": 99.99, "max": 100}
_HOUR_US: Final = 3_600_000_000
_BUSY: Final = 0.9


@dataclass(frozen=True)
class LoadResult:
    """`offered_rate` is 0 for flat out. `histogram` is HdrHistogram's own encoding, in µs."""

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


def summarise(plan: Plan, symbols: list[str], tallies: list[Tally]) -> LoadResult:
    histogram = HdrHistogram(1, _HOUR_US, 3)
    rejections: Counter[str] = Counter()
    for tally in tallies:
        rejections += tally.rejections
        for micros, count in tally.latencies.items():
            histogram.record_value(min(micros, _HOUR_US), count)
    seconds = max(tally.seconds for tally in tallies)
    sent = sum(tally.sent for tally in tallies)
    answered = sum(tally.answered for tally in tallies)
    busy = max(tally.busy for tally in tallies)
    mismatches = [mismatch for tally in tallies for mismatch in tally.mismatches]
    return LoadResult(
        offered_rate=plan.rate,
        achieved_rate=round((answered - rejections["rate"]) / seconds),
        seconds=round(seconds, 3),
        connections=plan.connections,
        workers=plan.workers,
        symbols=symbols,
        sent=sent,
        answered=answered,
        trades=sum(tally.fills for tally in tallies) // 2,
        rejections=dict(rejections),
        latency_us={name: histogram.get_value_at_percentile(p) for name, p in PERCENTILES.items()},
        histogram=histogram.encode().decode(),
        generator_busy=round(busy, 2),
        generator_was_bottleneck=busy >= _BUSY,
        orders_compared=sum(tally.orders_compared for tally in tallies),
        mismatches=mismatches,
        reconciled=not mismatches and sent == answered,
    )
