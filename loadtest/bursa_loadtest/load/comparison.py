"""Compares results with those of a baseline. See load.md#comparing-two-results."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from bursa_loadtest.load.result import LoadReport, LoadResult

_SETTINGS: Final = ("protocol", "mix", "seed", "connections", "workers", "symbols")


@dataclass(frozen=True)
class Change:
    """How one figure of one run differs from the baseline's. `percent` is positive for a rise."""

    run: str
    figure: str
    baseline: float
    now: float
    percent: float

    @property
    def regression_percent(self) -> float:
        """How much worse the figure is. It is 0 for the p99.9, which is too noisy to judge."""
        if self.figure.endswith("rate"):
            return -self.percent
        return 0 if self.figure.startswith("p99.9") else self.percent


def compare(
    baseline: LoadReport, report: LoadReport, max_regression_percent: float | None
) -> tuple[list[Change], list[str]]:
    """Compares the outcomes of two searches, or else each run with the one at the same rate.

    Returns the changes, and a sentence for each failure. A run that has no counterpart in the
    baseline is a failure too, so that a gate cannot pass by comparing nothing.
    """
    if baseline.runs[0].rate_unit != report.runs[0].rate_unit:
        return [], ["the baseline has another --rate-unit, so it cannot be compared"]
    changes, failures = [], []
    if baseline.highest_rate is not None and report.highest_rate is not None:
        changes.append(
            _change("search", "highest rate", baseline.highest_rate, report.highest_rate)
        )
    else:
        earlier = {run.name: run for run in baseline.runs}
        for run in report.runs:
            if run.name in earlier:
                changes += _changes(earlier[run.name], run)
            else:
                failures.append(f"{run.name}: the baseline has only {'; '.join(earlier)}")
    limit = max_regression_percent
    return changes, failures + [
        f"{change.run}: the {change.figure.removesuffix(' ms')} is "
        f"{change.regression_percent:.1f}% worse than the baseline's, which is over {limit:g}%"
        for change in changes
        if limit is not None and not change.regression_percent <= limit
    ]


def differing_settings(baseline: LoadReport, report: LoadReport) -> list[str]:
    """Returns a sentence for each setting that is known to differ from the baseline's."""
    pairs = {key: [getattr(each.runs[0], key) for each in (baseline, report)] for key in _SETTINGS}
    return [
        f"The baseline differs in its {key}: {before}, and now {now}."
        for key, (before, now) in pairs.items()
        if before is not None and before != now
    ]


def _changes(before: LoadResult, now: LoadResult) -> Iterator[Change]:
    yield _change(now.name, "rate", before.achieved_rate, now.achieved_rate)
    # Without a fixed rate, latency shows only how many requests were kept in flight.
    if not now.offered_rate:
        return
    for name in ("p50", "p99", "p99.9"):
        millis = (run.latency_us[name] / 1000 for run in (before, now))
        yield _change(now.name, f"{name} ms", *millis)
    if before.feed_latency_us and now.feed_latency_us:
        millis = (each["p99"] / 1000 for each in (before.feed_latency_us, now.feed_latency_us))
        yield _change(now.name, "p99 to the feed ms", *millis)


def _change(run: str, figure: str, baseline: float, now: float) -> Change:
    percent = 100 * (now - baseline) / baseline if baseline else 100 * bool(now)
    return Change(run, figure, baseline, now, round(percent, 2))
