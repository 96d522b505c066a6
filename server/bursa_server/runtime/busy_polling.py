"""Keeps the event loop awake for a moment after an answer.

A client that waited for one often sends its next request at once, and waking a sleeping processor
takes as long as serving that request does.
"""

import asyncio
import os
import sys
from collections.abc import Callable
from typing import Final

AWAKE_S: Final = 0.0002


class BusyPoller:
    def __init__(self, steady_s: Callable[[], float]) -> None:
        self.is_awake = False
        self._steady_s = steady_s
        self._until_s = 0.0
        self._loop = asyncio.get_running_loop()
        # With one processor, it would keep out the very client that it waits for.
        self._is_useful = _processors() > 1

    def keep(self, _: object = None) -> None:
        self._until_s = self._steady_s() + AWAKE_S
        if self._is_useful and not self.is_awake:
            self.is_awake = True
            self._loop.call_soon(self._look)

    def _look(self) -> None:
        """While a callback is due, the loop looks at its sockets without sleeping."""
        self.is_awake = self._steady_s() < self._until_s
        if self.is_awake:
            self._loop.call_soon(self._look)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
