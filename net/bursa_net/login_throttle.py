"""Slows down password guessing. See limits.md#logging-in."""

from collections.abc import Callable, Hashable
from typing import Final

from bursa_net.token_bucket import MAX_BUCKETS, TokenBucket, TokenBuckets

# The number of failed logins that are allowed in a burst, and then in each minute.
FAILURES_PER_USER_AND_SOURCE: Final = 5
FAILURES_PER_SOURCE: Final = 30


class LoginThrottle:
    """Counts failed logins by their source, so that nobody can lock a user out from elsewhere.

    A user who has logged in from a source before is exempt from that source's total. Someone who
    guesses other names from the same address therefore cannot block that user.
    """

    def __init__(
        self,
        clock: Callable[[], float],
        per_user: int = FAILURES_PER_USER_AND_SOURCE,
        per_source: int = FAILURES_PER_SOURCE,
    ) -> None:
        self._clock = clock
        self._by_pair = TokenBuckets(per_user / 60, per_user)
        self._by_source = TokenBuckets(per_source / 60, per_source)
        # The pairs of a source and a user that have logged in, least recent first.
        self._known: dict[tuple[Hashable, str], None] = {}

    def is_known(self, source: Hashable, user: str) -> bool:
        return (source, user) in self._known

    def buckets(self, source: Hashable, user: str) -> list[TokenBucket]:
        """Returns the buckets that a failure takes a token from. A login needs one in each."""
        now_s = self._clock()
        buckets = [self._by_pair.bucket_for((source, user), now_s)]
        if not self.is_known(source, user):
            buckets.append(self._by_source.bucket_for(source, now_s))
        return buckets

    def record_success(self, source: Hashable, user: str) -> None:
        self._known.pop((source, user), None)
        self._known[source, user] = None
        if len(self._known) > MAX_BUCKETS:
            del self._known[next(iter(self._known))]
