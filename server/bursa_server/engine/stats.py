"""What the engine has done since it started."""

from bisect import bisect_left
from collections import Counter
from typing import Final

from bursa_server.engine.batch import Batch

COMMIT_BOUNDS_S: Final = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0)


class EngineStats:
    def __init__(self) -> None:
        self.requests = 0
        self.rejections: Counter[int] = Counter()
        self.journal_bytes = 0
        # One count for each bound, and one for all that is slower.
        self.commits = [0] * (len(COMMIT_BOUNDS_S) + 1)
        self.commit_total_s = 0.0

    def count(self, batch: Batch, size: int, commit_s: float) -> None:
        self.requests += batch.requests
        if batch.rejections:
            self.rejections.update(batch.rejections)
        self.journal_bytes += size
        self.commits[bisect_left(COMMIT_BOUNDS_S, commit_s)] += 1
        self.commit_total_s += commit_s
