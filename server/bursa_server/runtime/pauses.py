"""Measures the longest pauses that garbage collection and snapshots have caused, for metrics."""

import time
from typing import Final


class PauseTimer:
    """Times each `with` block, and remembers the longest time."""

    def __init__(self) -> None:
        self.longest_s = 0.0
        self._started_s = 0.0

    def __enter__(self) -> None:
        self._started_s = time.monotonic()

    def __exit__(self, *exc_info: object) -> None:
        self.longest_s = max(self.longest_s, time.monotonic() - self._started_s)


COLLECTOR: Final = PauseTimer()
SNAPSHOT: Final = PauseTimer()
