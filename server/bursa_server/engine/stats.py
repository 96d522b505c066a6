"""The engine's counters, which the server publishes as metrics."""

from collections import Counter
from typing import Final

from bursa_protocol import InsurancePayment, Liquidation
from bursa_server.engine.batch import Batch

_COMMIT_BOUNDS_S: Final = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0]
_STAGE_BOUNDS_S: Final = [0.00001, 0.000025, 0.00005, *_COMMIT_BOUNDS_S]


class Histogram:
    """Counts durations. It has a bucket for each bound, and a last one for longer durations."""

    def __init__(self, bounds_s: list[float]) -> None:
        self.bounds_s = bounds_s
        self.counts = [0] * (len(bounds_s) + 1)
        self.total_s = 0.0

    def add(self, total_s: float, count: int) -> None:
        """Adds `count` durations that sum to `total_s`, all in the bucket of their mean."""
        mean_s, bucket = total_s / count, 0
        # Compiled, this loop is several times faster than a call of `bisect`.
        while bucket < len(self.bounds_s) and self.bounds_s[bucket] < mean_s:
            bucket += 1
        self.counts[bucket] = self.counts[bucket] + count
        self.total_s += total_s


class RequestTimes:
    """Sums the times at which the requests of one commit passed each point on their way.

    Sums cost the same for a run of thousands of requests as for a single one.
    """

    def __init__(self) -> None:
        self.count = 0
        self.submitted_s = 0.0
        self.started_s = 0.0
        self.matched_s = 0.0

    def add(self, count: int, submitted_s: float, started_s: float, matched_s: float) -> None:
        self.count += count
        self.submitted_s += count * submitted_s
        self.started_s += count * started_s
        self.matched_s += count * matched_s


class EngineStats:
    """Counts what the engine has committed since it started."""

    def __init__(self) -> None:
        self.requests = 0
        self.rejections: Counter[int] = Counter()
        self.journal_bytes = 0
        self.liquidations = 0
        self.bankruptcies = 0
        # What the insurance fund has paid for them, in units of money.
        self.insurance_paid = 0
        self.commits = Histogram(_COMMIT_BOUNDS_S)
        # The time that requests spend in each stage. monitoring.md defines the stages.
        self.queueing = Histogram(_STAGE_BOUNDS_S)
        self.matching = Histogram(_STAGE_BOUNDS_S)
        self.sync = Histogram(_STAGE_BOUNDS_S)
        self.sending = Histogram(_STAGE_BOUNDS_S)

    def count(self, batch: Batch, size: int, commit_s: float) -> None:
        """Adds one commit, whose record had `size` bytes and took `commit_s` seconds to store."""
        self.requests += batch.requests
        if batch.rejections:
            self.rejections.update(batch.rejections)
        for posting in batch.postings:
            if isinstance(posting, Liquidation):
                self.liquidations += 1
            elif isinstance(posting, InsurancePayment):
                self.bankruptcies += 1
                self.insurance_paid += posting.amount_units
        self.journal_bytes += size
        self.commits.add(commit_s, 1)

    def count_stages(self, times: RequestTimes, durable_s: float, sent_s: float) -> None:
        """Adds the requests of a commit that became durable and was sent at the given times."""
        if count := times.count:
            self.queueing.add(max(times.started_s - times.submitted_s, 0.0), count)
            self.matching.add(max(times.matched_s - times.started_s, 0.0), count)
            self.sync.add(max(count * durable_s - times.matched_s, 0.0), count)
            self.sending.add(count * (sent_s - durable_s), count)
