"""How fast a backlog may go out: limits.md#order-entry. It has no I/O and no clock."""


class Pacer:
    """It earns tokens as the server does, but from none, since it cannot know how many are left.

    So a backlog never eats into the burst that the program may count on afterwards.
    """

    def __init__(self) -> None:
        # The user's requests a second: 0 if there is no limit, or the server does not say.
        self.rate = 0
        self._tokens = 0.0
        self._earned_s = 0.0

    def restart(self, now_s: float) -> None:
        self._tokens, self._earned_s = 0.0, now_s

    def wait_s(self, now_s: float) -> float:
        """Until the next request may go."""
        if not self.rate:
            return 0
        # Half of the server's burst is left for requests that the network bunches together.
        self._tokens = min(self._tokens + (now_s - self._earned_s) * self.rate, 1 + self.rate / 2)
        self._earned_s = now_s
        return max(1 - self._tokens, 0) / self.rate

    def take(self, now_s: float) -> bool:
        """Whether a request may go now. If so, it is counted."""
        if self.wait_s(now_s):
            return False
        self._tokens = max(self._tokens - 1, 0)
        return True
