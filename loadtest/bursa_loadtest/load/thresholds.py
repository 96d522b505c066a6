"""Decides whether results pass, and searches for the highest rate that does.

See load.md#thresholds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Final

from bursa_loadtest.load.result import LoadReport, LoadResult

# A search ends when the lowest rate that failed is within this factor of the highest that passed.
_SEARCH_PRECISION: Final = 1.05


@dataclass(frozen=True)
class LoadThresholds:
    """The limits that every run and every stage must meet. None means that there is no limit."""

    max_p50_ms: float | None = None
    max_p99_ms: float | None = None
    max_p999_ms: float | None = None
    max_feed_p99_ms: float | None = None
    max_rejected_percent: float | None = None
    min_rate: int | None = None
    # The least achieved rate, as a percentage of the offered one.
    min_rate_percent: float | None = None

    def missed_by(self, result: LoadResult) -> list[str]:
        """Returns a sentence for each threshold that a result misses."""
        missed = []
        for figure, latencies, limit in (
            ("p50", result.latency_us, self.max_p50_ms),
            ("p99", result.latency_us, self.max_p99_ms),
            ("p99.9", result.latency_us, self.max_p999_ms),
            ("p99 to the feed", result.feed_latency_us, self.max_feed_p99_ms),
        ):
            if limit is None:
                continue
            if not latencies:
                missed.append(f"the {figure} was not measured")
            # Written this way, a limit that is not a number fails.
            elif not (millis := latencies[figure.split()[0]] / 1000) <= limit:
                missed.append(f"the {figure} of {millis:,.3f} ms is over {limit:,g} ms")
        limit = self.max_rejected_percent
        if limit is not None and not result.rejected_percent <= limit:
            missed.append(
                f"{result.rejected_percent:.3g}% of the requests were rejected, which is over "
                f"{limit:g}% (--max-rejected-percent)"
            )
        least = self.min_rate or result.offered_rate * (self.min_rate_percent or 0) / 100
        if result.achieved_rate < least:
            missed.append(f"the rate of {result.achieved_rate:,} is under {least:,.0f}")
        return missed

    def failures(self, report: LoadReport) -> list[str]:
        """Returns why a report fails. Of a search, only the run that it settled on is judged."""
        failures = []
        if not all(run.reconciled for run in report.runs):
            failures.append("the clients and the exchange do not agree")
        runs = report.runs
        if report.highest_rate is not None:
            runs = [run for run in runs if run.offered_rate == report.highest_rate] or runs[:1]
        if report.highest_rate == 0:
            failures.append("even the lowest rate of the search did not pass")
        for run in runs:
            note = ", but the generator was the bottleneck" if run.generator_was_bottleneck else ""
            failures += [f"{run.name}: {missed}{note}" for missed in self.missed_by(run)]
        return failures


def search(
    run_at: Callable[[int], LoadResult], lowest: int, highest: int, thresholds: LoadThresholds
) -> LoadReport:
    """Finds the highest rate in a range with which the server keeps up, within the thresholds.

    The rate is doubled until a run fails, and then the gap is halved. Starting low means that the
    server never gets more than twice what it has already managed.
    """
    # The least rate is a demand on the outcome, and not on each run.
    thresholds = replace(thresholds, min_rate=None)
    runs, passed, failed, rate = [], 0, 0, lowest
    while rate not in (passed, failed):
        runs.append(result := run_at(rate))
        if result.server_kept_up and not thresholds.missed_by(result):
            passed = rate
        else:
            failed = rate
        if not result.reconciled or not passed or 0 < failed <= passed * _SEARCH_PRECISION:
            break
        rate = (passed + failed) // 2 if failed else min(2 * passed, highest)
    return LoadReport(runs, passed)
