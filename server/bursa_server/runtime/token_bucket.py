"""Token buckets."""

from collections.abc import Hashable
from typing import Final

MAX_BUCKETS: Final = 10_000


class TokenBucket:
    """Fills at `rate` tokens a second, up to `burst`. Spending may take it below zero."""

    def __init__(self, rate: float, burst: float, now_s: float) -> None:
        self.rate = rate
        self.burst = burst
        self.tokens = burst
        self._filled_s = now_s

    def available(self, now_s: float) -> int:
        self.tokens = min(self.burst, self.tokens + (now_s - self._filled_s) * self.rate)
        self._filled_s = now_s
        return max(int(self.tokens), 0)

    def take(self, now_s: float) -> bool:
        if not self.available(now_s):
            return False
        self.tokens -= 1
        return True


class TokenBuckets:
    """A bucket for each key. Past the limit on keys, the one unused longest is forgotten."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate = rate
        self._burst = burst
        self._buckets: dict[Hashable, TokenBucket] = {}

    def of(self, key: Hashable, now_s: float) -> TokenBucket:
        bucket = self._buckets.pop(key, None) or TokenBucket(self._rate, self._burst, now_s)
        self._buckets[key] = bucket
        if len(self._buckets) > MAX_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return bucket
