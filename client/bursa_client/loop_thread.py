"""The one thread whose event loop serves every blocking session and subscriber of a process."""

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
_starting: Final = threading.Lock()
# By process, since a forked child inherits the loop but not its thread.
_loops: Final[dict[int, asyncio.AbstractEventLoop]] = {}


class _Job(Generic[_T]):
    """It can be given up at any moment, even before the loop has heard of it."""

    def __init__(self, start: Callable[[], Awaitable[_T]]) -> None:
        self._start = start
        self._is_wanted = True
        self._task: asyncio.Task[Any] | None = None

    async def run(self) -> _T:
        if not self._is_wanted:
            raise asyncio.CancelledError
        self._task = asyncio.current_task()
        return await self._start()

    def give_up(self) -> None:
        self._is_wanted = False
        if self._task is not None:
            self._task.cancel()


def wait(start: Callable[[], Awaitable[_T]]) -> _T:
    """Calls `start` on that thread, and blocks until what it returns is done."""

    loop = _loop()
    if asyncio._get_running_loop() is loop:
        raise RuntimeError("a condition may read books and portfolios, but may not wait")
    job = _Job(start)
    try:
        future = asyncio.run_coroutine_threadsafe(job.run(), loop)
        while not future.done():
            # A signal that comes just before a wait does not end it.
            with suppress(TimeoutError):
                future.exception(_SIGNAL_CHECK_S)
    except BaseException:
        # After Ctrl-C, nothing goes on waiting and takes a message that nobody will get.
        loop.call_soon_threadsafe(job.give_up)
        raise
    return future.result()


def call(function: Callable[..., _T], *arguments: Any, **options: Any) -> _T:
    """Calls it on that thread, and so between two messages."""

    async def work() -> _T:
        return function(*arguments, **options)

    if asyncio._get_running_loop() is _loop():
        return function(*arguments, **options)
    return wait(work)


def _loop() -> asyncio.AbstractEventLoop:
    if (pid := os.getpid()) not in _loops:
        with _starting:
            if pid not in _loops:
                loop = asyncio.new_event_loop()
                threading.Thread(target=loop.run_forever, name="bursa", daemon=True).start()
                _loops[pid] = loop
    return _loops[pid]


class ThreadProxy:
    """Stands for an object that the thread keeps changing, and reads it there."""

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
    """The same for a mapping, and for each of its values."""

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
