"""The queues in which requests wait to be matched, and each user's work budget.

One request can cause a single message or a hundred thousand, and its cost is not known until it has
run. The engine therefore charges for the work afterwards. When a user has overrun its budget, the
engine delays that user's next requests. It does not reject them. See limits.md#work.
"""

import asyncio
from collections.abc import Callable
from typing import Final

from bursa_net.token_bucket import TokenBucket
from bursa_server.market.inputs.parsed_requests import ParsedRequest
from bursa_server.runtime.wakeup import Wakeup

# One user's work budget for one commit. The request that exhausts it still runs to its end.
WORK_PER_COMMIT: Final = 16_384
# A user with a rate limit also has a budget per second: this much for each request that the limit
# allows. For comparison, an order that trades costs about six.
WORK_PER_REQUEST: Final = 8
MIN_WORK_PER_SECOND: Final = 10_000


class UserQueue:
    """Holds one user's requests that have not been applied yet, and that user's work budget.

    The requests are applied in the order in which they were sent, even if they are for different
    symbols, because margin and limits span symbols.
    """

    def __init__(self, user: str) -> None:
        self.user = user
        self.requests: list[ParsedRequest] = []
        # The time at which the first of those requests was submitted.
        self.submitted_s = 0.0
        # The engine calls these once `requests` is empty.
        self.on_empty: list[Callable[[], None]] = []
        # After a very expensive request the user is throttled briefly, so that others go first.
        self.is_throttled = False
        # Whether the next request must wait until more of a long scheduled step has been done.
        self.waits_for_slice = False
        # The timer that ends the throttling, or the wait for the token bucket to refill.
        self.timer: asyncio.TimerHandle | None = None
        # The symbol and id of each request that crashed an earlier run of the server.
        self.blocked_requests: set[tuple[str, int]] = set()
        self._commit_index = -1
        self._commit_budget = 0
        self._bucket: TokenBucket | None = None

    def budget(self, commit_index: int, rate: int, now_s: float) -> int:
        """Returns the work that the user may cause now. It is negative after an overrun.

        The budget per commit is renewed whenever `commit_index` changes. `rate` is the user's limit
        on requests per second, or 0 if the user has no limit.
        """
        if commit_index != self._commit_index:
            self._commit_index = commit_index
            self._commit_budget = WORK_PER_COMMIT
        if self.is_throttled:
            return 0
        if not rate:
            self._bucket = None
            return self._commit_budget
        work = max(rate * WORK_PER_REQUEST, MIN_WORK_PER_SECOND)
        if self._bucket is None or self._bucket.rate != work:
            self._bucket = TokenBucket(work, work, now_s)
        return min(self._commit_budget, self._bucket.available(now_s))

    def charge(self, work: int) -> None:
        """Deducts work from the user's budgets.

        A user who has used twice its budget for this commit is throttled.

        The overrun of the budget per second is capped at one second, so that one slow request
        cannot lock a user out.
        """
        self._commit_budget -= work
        self.is_throttled = self._commit_budget < -WORK_PER_COMMIT
        bucket = self._bucket
        if bucket is not None:
            bucket.tokens = max(bucket.tokens - work, -bucket.burst)

    def refill_delay_s(self, now_s: float) -> float:
        """Returns how long the user must wait until its budget per second allows more work."""
        bucket = self._bucket
        if bucket is None or bucket.available(now_s):
            return 0.0
        return (1 - bucket.tokens) / bucket.rate


class SymbolQueue:
    """Holds the users whose next request is for one symbol, in order of arrival.

    A user's whole queue waits here, including its later requests for other symbols. That is why no
    request can overtake an earlier one from the same user.
    """

    def __init__(self) -> None:
        self.user_queues: list[UserQueue] = []
        self.wakeup = Wakeup()

    def put(self, user_queue: UserQueue) -> None:
        """Appends a user's queue, and wakes the symbol's matching task."""
        self.user_queues.append(user_queue)
        self.wakeup.set()
