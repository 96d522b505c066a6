"""Token buckets, which the server and the bridges use for all their rate limits."""

from collections.abc import Hashable
from typing import Final

MAX_BUCKETS: Final = 10_000


class TokenBucket:
    """Gains `rate` tokens per second, up to a maximum of `burst`. It starts full.

    Callers may subtract from `tokens` directly, and may take it below zero.
    """

    def __init__(self, rate: float, burst: float, now_s: float) -> None:
        self.rate = rate
        self.burst = burst
        self.tokens = burst
        self._filled_s = now_s

    def available(self, now_s: float) -> int:
        """Adds the tokens gained since the last call, and returns the number of whole tokens."""
        self.tokens = min(self.burst, self.tokens + (now_s - self._filled_s) * self.rate)
        self._filled_s = now_s
        return max(int(self.tokens), 0)

    def take(self, now_s: float) -> bool:
        """Takes one token if there is one, and returns whether there was."""
        if not self.available(now_s):
            return False
        self.tokens -= 1
        return True

    def charge(self, tokens: float, now_s: float) -> None:
        """Takes tokens for something that has already happened, even if that leaves a debt."""
        self.available(now_s)
        self.tokens -= tokens

    def wait_s(self, now_s: float) -> float:
        """Returns the number of seconds until there is a whole token, or 0 if there is one now."""
        return 0.0 if self.available(now_s) else (1 - self.tokens) / self.rate


class TokenBuckets:
    """Keeps a bucket for each key. Above `MAX_BUCKETS` keys, it forgets the least recently used."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate = rate
        self._burst = burst
        self._buckets: dict[Hashable, TokenBucket] = {}

    def bucket_for(self, key: Hashable, now_s: float) -> TokenBucket:
        """Returns the key's bucket, and creates a full one for a new key."""
        bucket = self._buckets.pop(key, None) or TokenBucket(self._rate, self._burst, now_s)
        self._buckets[key] = bucket
        if len(self._buckets) > MAX_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return bucket
