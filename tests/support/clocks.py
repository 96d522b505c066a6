"""Clocks that move only when a test moves them.

The server treats a simulated clock differently from a real one, so there is one of each kind.
"""

from bursa_server.runtime.clock import Clock, SimulatedClock, parse_time


class ManualClock(SimulatedClock):
    """A simulated clock whose monotonic time is whatever the test puts in `seconds`."""

    seconds = 0.0

    def steady_s(self):
        return self.seconds


class FixedWallClock(Clock):
    """A replacement for the real clock, which shows the time that it was last set to."""

    def __init__(self, time):
        self.set(time)

    def set(self, time):
        self._now = parse_time(time)

    def now(self):
        return self._now
