"""Limits how fast a backlog of requests is sent. See limits.md#order-entry.

This module has no I/O and no clock.
"""


class Pacer:
    """A token bucket that refills at the same rate as the server's bucket for the user.

    It starts empty, because the client cannot know how many tokens the server has left. Sending a
    backlog therefore never uses up the burst that the program may rely on afterwards.
    """

    def __init__(self) -> None:
        # The user's limit in requests per second. It is 0 if there is none, or if it is unknown.
        self.rate = 0
        self._tokens = 0.0
        self._refilled_s = 0.0

    def restart(self, now_s: float) -> None:
        """Empties the bucket."""
        self._tokens, self._refilled_s = 0.0, now_s

    def wait_s(self, now_s: float) -> float:
        """Returns the number of seconds until the next request may be sent."""
        if not self.rate:
            return 0
        # Half of the server's burst is kept in reserve, since the network may bunch requests.
        self._tokens = min(self._tokens + (now_s - self._refilled_s) * self.rate, 1 + self.rate / 2)
        self._refilled_s = now_s
        return max(1 - self._tokens, 0) / self.rate

    def take(self, now_s: float) -> bool:
        """Takes a token if a request may be sent at this time, and returns whether it did."""
        if self.wait_s(now_s):
            return False
        self._tokens = max(self._tokens - 1, 0)
        return True
