"""Busy polling, which keeps the event loop from sleeping for a moment after each answer.

A client that was waiting for an answer often sends its next request at once. Waking a sleeping
processor takes about as long as serving that request.
"""

import asyncio
import os
import sys
from collections.abc import Callable
from typing import Final

POLL_S: Final = 0.0002


class BusyPoller:
    """Keeps the event loop polling its sockets for `POLL_S` after each call of `extend`."""

    def __init__(self, steady_s: Callable[[], float]) -> None:
        self.is_polling = False
        self._steady_s = steady_s
        self._until_s = 0.0
        self._loop = asyncio.get_running_loop()
        # With only one processor, polling would take it away from the client that we wait for.
        self._is_useful = _processors() > 1

    def extend(self, _: object = None) -> None:
        """Starts or prolongs the polling. It takes an argument so that it can be a sink."""
        self._until_s = self._steady_s() + POLL_S
        if self._is_useful and not self.is_polling:
            self.is_polling = True
            self._loop.call_soon(self._poll)

    def _poll(self) -> None:
        """Schedules itself again, because the loop does not sleep while a callback is ready."""
        self.is_polling = self._steady_s() < self._until_s
        if self.is_polling:
            self._loop.call_soon(self._poll)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
