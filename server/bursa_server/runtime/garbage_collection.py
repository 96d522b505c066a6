"""Configures Python's garbage collector so that it does not cause long pauses in trading."""

import gc

from bursa_server.runtime import pauses


def freeze_and_tune() -> None:
    """Collects garbage once, freezes the survivors, and turns off automatic full collections.

    A full collection would visit every order. Young objects are still collected, in short passes.
    """
    # A deposed leader's old market is garbage, but the previous call froze it.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    # The first threshold is above the number of requests in a commit. Those are freed by reference
    # counting, so they never trigger a collection.
    gc.set_threshold(12_000, 1, 1 << 30)
    gc.enable()
    if _time_pass not in gc.callbacks:
        gc.callbacks.append(_time_pass)


def _time_pass(phase: str, _: object) -> None:
    if phase == "start":
        pauses.COLLECTOR.__enter__()
    else:
        pauses.COLLECTOR.__exit__()
