"""Prometheus metrics, read from the server's plain counters when they are scraped."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from bursa_protocol import Reason
from bursa_server.admin import views
from bursa_server.admin.answers import AttentionKind
from bursa_server.engine.engine import Engine
from bursa_server.engine.stats import COMMIT_BOUNDS_S
from bursa_server.runtime.health import Incident

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class MetricValue(NamedTuple):
    """A figure from another edge. A name that ends in `_total` is a counter."""

    name: str
    help: str
    value: float


class _Collector(Collector):
    def __init__(
        self, engine: Engine | None, readings: Iterable[MetricValue], mishaps: list[Incident]
    ) -> None:
        self._engine = engine
        self._readings = readings
        self._mishaps = mishaps

    def collect(self) -> Iterator[Metric]:
        for name, help, value in self._readings:
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            yield kind(f"bursa_{name}", help, value=value)
        if self._engine is not None:
            yield from _of_engine(self._engine, self._mishaps)


def _of_engine(engine: Engine, mishaps: list[Incident]) -> Iterator[Metric]:
    stats = engine.stats
    yield CounterMetricFamily("bursa_requests", "Requests answered", value=stats.requests)
    yield CounterMetricFamily("bursa_journal_bytes", "Bytes journaled", value=stats.journal_bytes)
    rejections = CounterMetricFamily("bursa_rejections", "Requests rejected", labels=["reason"])
    for reason in Reason:
        rejections.add_metric([str(reason)], stats.rejections[reason])
    yield rejections
    bounds = [*map(str, COMMIT_BOUNDS_S), "+Inf"]
    yield HistogramMetricFamily(
        "bursa_commit_seconds",
        "Time to make a batch durable",
        buckets=list(zip(bounds, accumulate(stats.commits), strict=True)),
        sum_value=stats.commit_total_s,
    )
    yield GaugeMetricFamily("bursa_pending_requests", "Requests not sealed", value=engine.pending)
    depths = GaugeMetricFamily("bursa_inbox_depth", "Requests queued", labels=["symbol"])
    for symbol, inbox in engine.symbol_queues.items():
        if symbol:
            depths.add_metric([symbol], sum(len(line.requests) for line in inbox.lines))
    yield depths
    orders = engine.market.open_orders()
    yield GaugeMetricFamily("bursa_open_orders", "Live orders", value=orders)
    needs = Counter(item.kind for item in views.attention(engine.market, mishaps))
    attention = GaugeMetricFamily("bursa_attention", "Matters that need a person", labels=["kind"])
    for kind in AttentionKind:
        attention.add_metric([kind], needs[kind])
    yield attention


def render(
    engine: Engine | None, readings: Iterable[MetricValue], mishaps: list[Incident]
) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Collector(engine, readings, mishaps))
    return generate_latest(registry)
