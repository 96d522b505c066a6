"""The clock and the event queue of a backtest's discrete-event simulation."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any


class EventQueue:
    """Holds the market's time in `now`, and the calls that are scheduled for later."""

    def __init__(self, now: int) -> None:
        self.now = now
        self._events: list[Any] = []
        self._sequence = 0

    def schedule(self, instant: int, callback: Callable[..., object], *arguments: Any) -> None:
        """Schedules a call. Calls at the same instant run in the order of their scheduling."""
        self._sequence += 1
        heappush(self._events, (instant, self._sequence, callback, arguments))

    def run(self, deadline: int | None, ready: Any, timers: Any) -> bool:
        """Runs the calls that are due by `deadline`, and advances `now` to each one's time.

        `ready` and `timers` are the asyncio loop's own queues. If a call gives that loop work by
        changing either of them, this returns True at once. Otherwise it returns False.
        """
        events, timer_count = self._events, len(timers)
        while events and (deadline is None or events[0][0] <= deadline):
            instant, _, callback, arguments = heappop(events)
            if instant > self.now:
                self.now = instant
            callback(*arguments)
            if ready or len(timers) != timer_count:
                return True
        return False
