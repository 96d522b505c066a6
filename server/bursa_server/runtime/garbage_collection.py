"""Keeps Python's garbage collector from stopping the market."""

import gc

from bursa_server.runtime import pauses


def tame() -> None:
    """Young objects are still collected, in short passes. A full pass would visit every order."""
    # A deposed leader's whole market is garbage, and was frozen the time before.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    # More than the requests of one commit, which are freed without a pass.
    gc.set_threshold(12_000, 1, 1 << 30)
    gc.enable()
    if _time_pass not in gc.callbacks:
        gc.callbacks.append(_time_pass)


def _time_pass(phase: str, _: object) -> None:
    if phase == "start":
        pauses.COLLECTOR.__enter__()
    else:
        pauses.COLLECTOR.__exit__()
