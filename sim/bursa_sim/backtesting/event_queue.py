"""The clock and the event queue of a backtest's discrete-event simulation."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any, Final

from bursa_protocol.message import SECOND

_SOON: Final = 2 * SECOND


class EventQueue:
    """Holds the market's time in `now`, and the calls that are scheduled for later."""

    def __init__(self, now: int) -> None:
        self.now = now
        # Nearly all events are due soon. Their heap is small, and so faster, without the others.
        self._soon: list[Any] = []
        self._later: list[Any] = []
        self._sequence = 0

    def schedule(self, instant: int, callback: Callable[..., object], *arguments: Any) -> None:
        """Schedules a call. Calls at the same instant run in the order of their scheduling."""
        self._sequence += 1
        events = self._soon if instant - self.now < _SOON else self._later
        heappush(events, (instant, self._sequence, callback, arguments))

    def run(self, deadline: int | None, ready: Any, timers: Any) -> bool:
        """Runs the calls that are due by `deadline`, and advances `now` to each one's time.

        `ready` and `timers` are the asyncio loop's own queues. If a call gives that loop work by
        changing either of them, this returns True at once. Otherwise it returns False.
        """
        soon, later, timer_count = self._soon, self._later, len(timers)
        while True:
            events = later if not soon or (later and later[0] < soon[0]) else soon
            if not events or (deadline is not None and events[0][0] > deadline):
                return False
            instant, _, callback, arguments = heappop(events)
            if instant > self.now:
                self.now = instant
            callback(*arguments)
            if ready or len(timers) != timer_count:
                return True
