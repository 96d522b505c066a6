"""Slows down password guessing through a bridge. See fix.md#limits and websocket.md#limits.

The exchange counts failed logins by source address, and it sees a whole bridge as one source.
Without this throttle, anyone could use up the failures that the exchange allows for a user, and so
lock that user out. The bridge therefore counts failures by the client's real address, and it lets
fewer failures through from unknown addresses than the exchange allows.

An address is known if the user has logged in from it before. A known address is limited only by its
own failures for that user.
"""

from collections.abc import Callable
from typing import Final

# Each limit is the number of failures that are allowed in a burst, and then per minute. A single
# source cannot use up PER_USER or TOTAL, which all unknown addresses share.
PER_USER_AND_SOURCE: Final = 3
PER_SOURCE: Final = 10
PER_USER: Final = 4
TOTAL: Final = 24

# A user and a source address. None stands for all users or all addresses.
_Key = tuple[str | None, str | None]


class BridgeLoginThrottle:
    """Counts failed logins by user and source address, and says when to refuse further attempts."""

    def __init__(self, monotonic_s: Callable[[], float]) -> None:
        self._monotonic_s = monotonic_s
        # The time at which all of each counter's failures will have expired. The dict stays small,
        # because few failures get past the throttle and each expires within a minute or two.
        self._expiry_s: dict[_Key, float] = {}

    def wait_s(self, user: str, source: str, is_known: bool) -> float:
        """Returns the seconds until a login may be tried, or 0 if it may be tried at once."""
        now_s = self._monotonic_s()
        limits = _limits(user, source, is_known).items()
        backlog_s = max(
            self._expiry_s.get(key, now_s) - now_s + 60 / limit for key, limit in limits
        )
        return max(backlog_s - 60, 0)

    def charge(self, user: str, source: str, is_known: bool, failures: int = 1) -> None:
        """Records failed logins. A negative `failures` refunds an earlier charge."""
        now_s = self._monotonic_s()
        self._expiry_s = {key: time for key, time in self._expiry_s.items() if time > now_s}
        for key, limit in _limits(user, source, is_known).items():
            self._expiry_s[key] = self._expiry_s.get(key, now_s) + failures * 60 / limit


def _limits(user: str, source: str, is_known: bool) -> dict[_Key, int]:
    """Returns the counters that an attempt is charged to, each with its limit per minute."""
    # The exchange ignores the case of a user name.
    user = user.lower().strip()
    own_limit: dict[_Key, int] = {(user, source): PER_USER_AND_SOURCE}
    if is_known:
        return own_limit
    return own_limit | {(None, source): PER_SOURCE, (user, None): PER_USER, (None, None): TOTAL}
