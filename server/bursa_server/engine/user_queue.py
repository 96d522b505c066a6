"""One user's requests on their way to the market, and the work that they may cause.

A request can cost one message or a hundred thousand, and nobody knows which until it has run. So
the cost is charged afterwards, and a user who is overdrawn waits: limits.md#work.
"""

import asyncio
from collections.abc import Callable
from typing import Final

from bursa_server.market.inputs.parsed_requests import ParsedRequest
from bursa_server.runtime.token_bucket import TokenBucket

# What one user may cause in one commit. The request that passes it is the last.
WORK_PER_COMMIT: Final = 16_384
# What it may cause in a second, for each request of its rate. An order that trades costs about six.
WORK_PER_REQUEST: Final = 8
MIN_WORK_PER_SECOND: Final = 10_000


class UserQueue:
    """Its requests take effect in the order sent, since margin and limits span symbols."""

    def __init__(self, user: str) -> None:
        self.user = user
        self.requests: list[ParsedRequest] = []
        # Called once `requests` is empty.
        self.waiters: list[Callable[[], None]] = []
        # After one very long request it stays out for a moment, until others have been answered.
        self.is_resting = False
        self.timer: asyncio.TimerHandle | None = None
        # The symbols and ids of requests that must not reach the market.
        self.barred: set[tuple[str, int]] = set()
        self._commit = -1
        self._share = 0
        self._bucket: TokenBucket | None = None

    def allowance(self, commit: int, rate: int, now_s: float) -> int:
        """The work that it may cause now. `rate` is its user's limit on requests, or 0."""
        if commit != self._commit:
            self._commit = commit
            self._share = WORK_PER_COMMIT
        if self.is_resting:
            return 0
        if not rate:
            self._bucket = None
            return self._share
        work = max(rate * WORK_PER_REQUEST, MIN_WORK_PER_SECOND)
        if self._bucket is None or self._bucket.rate != work:
            self._bucket = TokenBucket(work, work, now_s)
        return min(self._share, self._bucket.available(now_s))

    def charge(self, work: int) -> None:
        """Its debt is at most a second's worth."""
        self._share -= work
        self.is_resting = self._share < -WORK_PER_COMMIT
        bucket = self._bucket
        if bucket is not None:
            bucket.tokens = max(bucket.tokens - work, -bucket.burst)

    def debt_s(self, now_s: float) -> float:
        """How long until its rate allows it more."""
        bucket = self._bucket
        if bucket is None or bucket.available(now_s):
            return 0.0
        return (1 - bucket.tokens) / bucket.rate
