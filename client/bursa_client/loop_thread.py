"""The background thread whose event loop serves all blocking sessions and subscribers."""

import asyncio
import os
import threading
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Final, Generic, TypeVar

from bursa_client.marketdata.depth import Depth

_T = TypeVar("_T")

_SIGNAL_CHECK_S: Final = 0.1
_start_lock: Final = threading.Lock()
# The loops are kept by process id, because a forked child inherits a loop but not its thread.
_loops: Final[dict[int, asyncio.AbstractEventLoop]] = {}


class _LoopJob(Generic[_T]):
    """Work that can be cancelled at any moment, even before the loop has started it."""

    def __init__(self, start: Callable[[], Awaitable[_T]]) -> None:
        self._start = start
        self._is_wanted = True
        self._task: asyncio.Task[Any] | None = None

    async def run(self) -> _T:
        if not self._is_wanted:
            raise asyncio.CancelledError
        self._task = asyncio.current_task()
        return await self._start()

    def cancel(self) -> None:
        self._is_wanted = False
        if self._task is not None:
            self._task.cancel()


def wait(start: Callable[[], Awaitable[_T]]) -> _T:
    """Calls `start` on the loop's thread, and blocks until its awaitable has a result."""
    loop = _loop()
    if asyncio._get_running_loop() is loop:
        raise RuntimeError("a condition may read books and portfolios, but may not wait")
    job = _LoopJob(start)
    try:
        future = asyncio.run_coroutine_threadsafe(job.run(), loop)
        while not future.done():
            # A signal that arrives just before a wait does not interrupt it, so each wait is short.
            with suppress(TimeoutError):
                future.exception(_SIGNAL_CHECK_S)
    except BaseException:
        # After Ctrl-C the job must stop, or it could take a message that nobody would receive.
        loop.call_soon_threadsafe(job.cancel)
        raise
    return future.result()


def call(function: Callable[..., _T], *arguments: Any, **options: Any) -> _T:
    """Calls `function` on the loop's thread, so that no message is processed while it runs."""

    async def work() -> _T:
        return function(*arguments, **options)

    if asyncio._get_running_loop() is _loop():
        return function(*arguments, **options)
    return wait(work)


def _loop() -> asyncio.AbstractEventLoop:
    if (pid := os.getpid()) not in _loops:
        with _start_lock:
            if pid not in _loops:
                loop = asyncio.new_event_loop()
                threading.Thread(target=loop.run_forever, name="bursa", daemon=True).start()
                _loops[pid] = loop
    return _loops[pid]


class ThreadProxy:
    """Stands in for an object that the loop's thread changes, and reads it on that thread."""

    def __init__(self, target: object) -> None:
        self._target = target

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = call(getattr, self._target, name)
        if isinstance(value, Depth):
            return ThreadProxy(value)
        return partial(call, value) if callable(value) else value

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._target) if not name.startswith("_")]

    def __repr__(self) -> str:
        return call(repr, self._target)

    def __str__(self) -> str:
        return call(str, self._target)


class ThreadMappingProxy(Mapping[str, Any]):
    """Does the same as `ThreadProxy` for a mapping, and wraps each value in a proxy."""

    def __init__(self, target: Mapping[str, object]) -> None:
        self._target = target

    def __getitem__(self, key: str) -> ThreadProxy:
        return ThreadProxy(self._target[key])

    def __iter__(self) -> Iterator[str]:
        return iter(call(list, self._target))

    def __len__(self) -> int:
        return len(self._target)

    def __repr__(self) -> str:
        return call(lambda: repr(dict(self._target)))
