"""The engine's counters, which the server publishes as metrics."""

from bisect import bisect_left
from collections import Counter
from typing import Final

from bursa_protocol import InsurancePayment, Liquidation
from bursa_server.engine.batch import Batch

COMMIT_BOUNDS_S: Final = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0)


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
        # A histogram of commit times, with a bucket for each bound and a last one for the rest.
        self.commits = [0] * (len(COMMIT_BOUNDS_S) + 1)
        self.commit_total_s = 0.0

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
        self.commits[bisect_left(COMMIT_BOUNDS_S, commit_s)] += 1
        self.commit_total_s += commit_s
