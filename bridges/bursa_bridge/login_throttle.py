"""Slows down the guessing of passwords through a bridge: fix.md#limits and websocket.md#limits.

The exchange counts failed logins by source, and sees a bridge as one source. Left alone, anyone
could use up a user's share of those and lock it out. So the bridge counts by the real source, and
lets fewer failures through from strangers than the exchange allows. An address from which the user
has logged in before is no stranger, and answers only for its own.
"""

from collections.abc import Callable
from typing import Final

# Failures allowed at once, and then each minute. No one source can use up what strangers share.
PER_USER_AND_SOURCE: Final = 3
PER_SOURCE: Final = 10
PER_USER: Final = 4
IN_ALL: Final = 24

_Key = tuple[str | None, str | None]


class LoginThrottle:
    def __init__(self, steady_s: Callable[[], float]) -> None:
        self._steady_s = steady_s
        # When each count's failures will all have been forgiven. Since few failures get this far,
        # and each is forgiven within a minute or two, it stays small.
        self._clear_s: dict[_Key, float] = {}

    def wait_s(self, user: str, source: str, is_known: bool) -> float:
        """How long until a login may be tried. It is 0 if one may now."""
        now_s = self._steady_s()
        counts = _counts(user, source, is_known).items()
        debt_s = max(self._clear_s.get(key, now_s) - now_s + 60 / most for key, most in counts)
        return max(debt_s - 60, 0)

    def charge(self, user: str, source: str, is_known: bool, failures: int = 1) -> None:
        now_s = self._steady_s()
        self._clear_s = {key: time for key, time in self._clear_s.items() if time > now_s}
        for key, most in _counts(user, source, is_known).items():
            self._clear_s[key] = self._clear_s.get(key, now_s) + failures * 60 / most


def _counts(user: str, source: str, is_known: bool) -> dict[_Key, int]:
    # The exchange ignores a name's case.
    user = user.lower().strip()
    own: dict[_Key, int] = {(user, source): PER_USER_AND_SOURCE}
    if is_known:
        return own
    return own | {(None, source): PER_SOURCE, (user, None): PER_USER, (None, None): IN_ALL}
