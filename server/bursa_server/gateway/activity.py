"""Counts each user's requests, so that the operator can see a program that has run away."""

from collections import deque
from typing import Final

RATE_WINDOW_S: Final = 5


class UserActivity:
    """A user's requests since the server started, and the source of its latest trading login."""

    def __init__(self) -> None:
        self.source = ""
        self.requests = 0
        # The last few whole seconds that had requests, each with the total before that second.
        self._seconds: deque[tuple[int, int]] = deque(maxlen=RATE_WINDOW_S)

    def add(self, count: int, now_s: float) -> None:
        if not self._seconds or self._seconds[-1][0] != int(now_s):
            self._seconds.append((int(now_s), self.requests))
        self.requests += count

    def rate(self, now_s: float) -> int:
        """Returns the mean number of requests per second over the last few seconds."""
        start_s = int(now_s) - RATE_WINDOW_S + 1
        before = next((n for second, n in self._seconds if second >= start_s), self.requests)
        return round((self.requests - before) / (now_s - start_s))
