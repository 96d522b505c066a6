"""The times at which steps are due."""

from typing import Final

from sortedcontainers import SortedDict

from bursa_server.market.jobs.step_kind import StepKind

NEVER: Final = 2**62 - 1


class TimerQueue:
    """Holds at most one timer for each kind of step and name, such as a series' symbol.

    Timers follow from the rest of the market's state, so a snapshot leaves them out.
    """

    def __init__(self) -> None:
        # The time of the earliest timer.
        self.first_time = NEVER
        self._queue: SortedDict[tuple[int, int, StepKind, str], None] = SortedDict()
        self._entries: dict[tuple[StepKind, str], tuple[int, int, StepKind, str]] = {}

    def set(self, kind: StepKind, name: str, time: int, rank: int = 0) -> None:
        """Sets or moves a timer. Of the timers for one time, that of the lowest rank is first."""
        old = self._entries.pop((kind, name), None)
        if old is not None:
            del self._queue[old]
        if time != NEVER:
            entry = (time, rank, kind, name)
            self._entries[kind, name] = entry
            self._queue[entry] = None
        self.first_time = self._queue.peekitem(0)[0][0] if self._entries else NEVER

    def cancel(self, kind: StepKind, name: str) -> None:
        self.set(kind, name, NEVER)

    def time_of(self, kind: StepKind, name: str) -> int:
        """Returns the time of a timer, or `NEVER` if it is not set."""
        entry = self._entries.get((kind, name))
        return NEVER if entry is None else entry[0]

    def earliest(self) -> list[tuple[StepKind, str]]:
        """Returns all the timers for `first_time`, in order of rank."""
        found: list[tuple[StepKind, str]] = []
        for time, _, kind, name in self._queue:
            if time != self.first_time:
                break
            found.append((kind, name))
        return found
