"""Runs one job for each of many seeds, on all cores.

Each seed gets a new process, so that what a strategy keeps in its module or its closure cannot
reach the next run. The standard library's pools reuse their forked processes, or else wait for ever
for one that was killed.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Generator, Iterable
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, Final, TypeVar

_T = TypeVar("_T")
# Windows can wait for at most 63 pipes.
_MAX_WORKERS: Final = 60 if os.name == "nt" else 1024


def run_on_all_cores(job: Callable[[int], _T], seeds: Iterable[int]) -> Generator[_T, None, None]:
    """Yields the results of `job` as they finish, and raises the first exception of any.

    Only Linux forks safely. Elsewhere, `job` must be something that can be pickled.
    """
    can_fork = sys.platform == "linux" and hasattr(os, "fork")
    context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, _MAX_WORKERS)
    waiting = iter(seeds)
    # The seed and the process behind each pipe.
    running: dict[Any, tuple[int, Any]] = {}
    try:
        while True:
            for seed in islice(waiting, workers - len(running)):
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(job, seed, sender), daemon=True)
                with sender:
                    process.start()
                running[receiver] = seed, process
            if not running:
                return
            receiver = wait(running)[0]
            seed, process = running.pop(receiver)
            yield _receive(receiver, seed, process)
    finally:
        for receiver, (_, process) in running.items():
            process.kill()
            process.join()
            receiver.close()


def _receive(receiver: Any, seed: int, process: Any) -> Any:
    try:
        with receiver:
            outcome = receiver.recv()
    except EOFError:
        process.join()
        raise ChildProcessError(
            f"the process for seed {seed} ended with status {process.exitcode}, without a result"
        ) from None
    process.join()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _work(job: Callable[[int], object], seed: int, sender: Any) -> None:
    # The parent handles Ctrl-C, and ends this process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        outcome = job(seed)
    except Exception as error:
        outcome = _portable(error, seed)
    sender.send(outcome)


def _portable(error: Exception, seed: int) -> Exception:
    """Returns an exception that survives pickling, with its traceback as a note."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError("".join(traceback.format_exception_only(error)).strip())
    copy.add_note(f"with seed {seed}, in another process:\n{frames.rstrip()}")
    return copy
