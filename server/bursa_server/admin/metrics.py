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

from bursa_protocol import Reason, money_from_units
from bursa_server.admin import attention, views
from bursa_server.admin.margin_review import MarginReview
from bursa_server.admin.responses import AttentionKind
from bursa_server.engine.engine import Engine
from bursa_server.engine.stats import Histogram
from bursa_server.runtime.health import Incident

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class MetricValue(NamedTuple):
    """A metric that another part of the server supplies, such as the gateway or the feed.

    It is a counter if its name ends in `_total`, and otherwise a gauge.
    """

    name: str
    help: str
    value: float


class _ServerCollector(Collector):
    def __init__(self, values: Iterable[MetricValue], of_engine: Iterable[Metric]) -> None:
        self._values = values
        self._of_engine = of_engine

    def collect(self) -> Iterator[Metric]:
        yield from _metrics_of(self._values)
        yield from self._of_engine


def _metrics_of(values: Iterable[MetricValue]) -> Iterator[Metric]:
    for name, help, value in values:
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        yield kind(f"bursa_{name}", help, value=value)


def engine_metrics(
    engine: Engine, incidents: list[Incident], review: MarginReview
) -> Iterator[Metric]:
    """Yields the metrics of the engine and its market."""
    stats = engine.stats
    yield CounterMetricFamily("bursa_requests", "Requests answered", value=stats.requests)
    yield CounterMetricFamily("bursa_journal_bytes", "Bytes journaled", value=stats.journal_bytes)
    rejections = CounterMetricFamily("bursa_rejections", "Requests rejected", labels=["reason"])
    for reason in Reason:
        rejections.add_metric([str(reason)], stats.rejections[reason])
    yield rejections
    yield HistogramMetricFamily(
        "bursa_commit_seconds",
        "Time to make a batch durable",
        buckets=_buckets(stats.commits),
        sum_value=stats.commits.total_s,
    )
    stages = HistogramMetricFamily(
        "bursa_request_stage_seconds", "Time that a request spends in a stage", labels=["stage"]
    )
    for stage in ("queueing", "matching", "sync", "sending"):
        histogram: Histogram = getattr(stats, stage)
        stages.add_metric([stage], _buckets(histogram), histogram.total_s)
    yield stages
    yield GaugeMetricFamily(
        "bursa_pending_requests", "Requests received but not yet in a commit", value=engine.pending
    )
    depths = GaugeMetricFamily(
        "bursa_inbox_depth", "Requests queued for matching", labels=["symbol"]
    )
    for symbol, symbol_queue in engine.symbol_queues.items():
        if symbol:
            queued = sum(len(user_queue.requests) for user_queue in symbol_queue.user_queues)
            depths.add_metric([symbol], queued)
    yield depths
    orders = engine.market.open_orders()
    yield GaugeMetricFamily("bursa_open_orders", "Live orders", value=orders)
    counts = Counter(item.kind for item in attention.problems(engine.market, incidents))
    counts[AttentionKind.MARGIN_CALL] = review.calls.count
    counts[AttentionKind.SHORTFALL] = review.shortfalls.count
    by_kind = GaugeMetricFamily(
        "bursa_attention", "Problems that need the operator's attention", labels=["kind"]
    )
    for kind in AttentionKind:
        by_kind.add_metric([kind], counts[kind])
    yield by_kind
    for name, help, units in (
        ("margin_shortfall", "The margin that accounts lack, in total", review.shortfalls.total),
        ("insurance_fund", "The insurance fund's balance", engine.market.insurance_fund()),
        ("fee_income", "All fees less all rebates", engine.market.fee_income),
    ):
        yield GaugeMetricFamily(f"bursa_{name}", help, value=float(money_from_units(units)))
    yield from _perpetual_metrics(engine)


def _buckets(histogram: Histogram) -> list[tuple[str, float]]:
    bounds = [*map(str, histogram.bounds_s), "+Inf"]
    return list(zip(bounds, accumulate(histogram.counts), strict=True))


def _perpetual_metrics(engine: Engine) -> Iterator[Metric]:
    totals = views.liquidations(engine.market, engine.stats)
    missed = views.missed_funding(engine.market)
    yield from _metrics_of(
        MetricValue(*each)
        for each in (
            ("liquidations_total", "Liquidations that have begun", totals.started),
            ("bankruptcies_total", "Deficits that the insurance fund paid", totals.bankruptcies),
            ("insurance_paid_total", "The sum of those deficits", float(totals.insurance_paid)),
            ("accounts_in_liquidation", "Accounts that are being liquidated", totals.in_progress),
            ("funding_missed", "Perpetual futures that missed their last funding", len(missed)),
        )
    )


def render(values: Iterable[MetricValue], of_engine: Iterable[Metric] = ()) -> bytes:
    """Returns the metrics, and those of the process, in Prometheus's text format."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_ServerCollector(values, of_engine))
    return generate_latest(registry)
