"""Configures Python's garbage collector so that it does not cause long pauses in trading."""

import gc
import sys
from typing import Final

from bursa_server.runtime import pauses

# A full pass over a heap of this many memory blocks takes a few tens of milliseconds.
_SMALL_HEAP: Final = 700_000


class FullCollector:
    """Runs the full passes that free old garbage with reference cycles, of which there is little.

    A pass over a large heap would hold up trading, so it runs only if that heap has doubled. Such
    garbage can therefore never be much more than half of the memory.
    """

    def __init__(self) -> None:
        # The size of the heap when it was first found to be large, or after the last pass since.
        self._baseline = 0

    def collect(self) -> None:
        size = sys.getallocatedblocks()
        if size <= _SMALL_HEAP or 0 < 2 * self._baseline <= size:
            gc.collect()
            size, self._baseline = sys.getallocatedblocks(), 0
        if size > _SMALL_HEAP and not self._baseline:
            self._baseline = size


def freeze_and_tune() -> None:
    """Collects garbage once, freezes the survivors, and turns off automatic full collections.

    A full collection would visit every order. Young objects are still collected, in short passes.
    """
    # A deposed leader's old market is garbage, but the previous call froze it.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    # The first threshold is above the number of requests that are decoded at a time. Those are
    # freed by reference counting, so they never trigger a collection.
    gc.set_threshold(2000, 1, 1 << 30)
    gc.enable()
    if _time_pass not in gc.callbacks:
        gc.callbacks.append(_time_pass)


def _time_pass(phase: str, _: object) -> None:
    if phase == "start":
        pauses.COLLECTOR.__enter__()
    else:
        pauses.COLLECTOR.__exit__()
