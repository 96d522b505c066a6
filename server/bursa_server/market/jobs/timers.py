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
        # The rank of each timer, by its time. Thousands of series can share one time.
        self._ranks: SortedDict[int, dict[tuple[StepKind, str], int]] = SortedDict()
        self._times: dict[tuple[StepKind, str], int] = {}

    def set(self, kind: StepKind, name: str, time: int, rank: int = 0) -> None:
        """Sets or moves a timer. Of the timers for one time, that of the lowest rank is first."""
        timer = (kind, name)
        old = self._times.pop(timer, NEVER)
        if old != NEVER:
            del self._ranks[old][timer]
            if not self._ranks[old]:
                del self._ranks[old]
                self.first_time = next(iter(self._ranks), NEVER)
        if time != NEVER:
            self._times[timer] = time
            self._ranks.setdefault(time, {})[timer] = rank
            self.first_time = min(self.first_time, time)

    def cancel(self, kind: StepKind, name: str) -> None:
        self.set(kind, name, NEVER)

    def time_of(self, kind: StepKind, name: str) -> int:
        """Returns the time of a timer, or `NEVER` if it is not set."""
        return self._times.get((kind, name), NEVER)

    def earliest(self) -> list[tuple[StepKind, str]]:
        """Returns all the timers for `first_time`, in order of rank."""
        ranks = self._ranks.get(self.first_time, {})
        return [timer for _, timer in sorted([(rank, timer) for timer, rank in ranks.items()])]
