"""The market's time, and the simulation's own events, which are plain calls."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any, Final

SECOND: Final = 1_000_000_000


class EventQueue:
    def __init__(self, now: int) -> None:
        self.now = now
        self._events: list[Any] = []
        self._asked = 0

    def at(self, instant: int, callback: Callable[..., object], *arguments: Any) -> None:
        """Of two at one instant, the one that was asked for first comes first."""
        self._asked += 1
        heappush(self._events, (instant, self._asked, callback, arguments))

    def run(self, deadline: int | None, ready: Any, timers: Any) -> bool:
        """Makes the calls that are due by `deadline`, until one adds to `ready` or `timers`.

        Returns whether one did. Those two are the event loop's, which then has its turn.
        """
        events, known = self._events, len(timers)
        while events and (deadline is None or events[0][0] <= deadline):
            instant, _, callback, arguments = heappop(events)
            if instant > self.now:
                self.now = instant
            callback(*arguments)
            if ready or len(timers) != known:
                return True
        return False
