"""Iteration over a session's reports or a subscriber's updates."""

import asyncio
import warnings
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import Any, Generic, Protocol, Self, TypeVar
from weakref import WeakKeyDictionary, ref

from bursa_client.errors import BacklogError

_M = TypeVar("_M")


class _MessageSource(Protocol):
    """The part of `Dispatcher` that a reader uses."""

    closed: bool
    failure: Exception | None

    async def wait_until(self, condition: Callable[[], object]) -> None: ...


class Reader(Generic[_M]):
    """A queue of messages for one task, from `Session.reports` or `Subscriber.updates`.

    Read it with `async for`, `anext` or `take`. Each `async for` continues where the last one
    stopped. Once the connection has ended and the queue is empty, iteration stops, or raises the
    error that ended the connection. If two tasks read one queue, each gets only some of the
    messages, and a RuntimeWarning says so.

    A queue that holds `max_backlog` messages drops the oldest. It does not stall the connection,
    because a program that only awaits answers never empties the queue. The next read then raises
    BacklogError once, and reading can continue.
    """

    def __init__(self, source: _MessageSource, limit: int) -> None:
        self._source = source
        self._limit = limit
        self._messages: deque[_M] = deque(maxlen=limit)
        self._dropped = 0
        # The iterator that read last, and an iterator for each task that calls `anext` directly.
        self._last_iterator: _ReaderIterator[_M] | None = None
        self._task_iterators: WeakKeyDictionary[Any, _ReaderIterator[_M]] = WeakKeyDictionary()
        self._waiting_tasks = 0

    def __aiter__(self) -> AsyncIterator[_M]:
        return _ReaderIterator(self, is_for_loop=True)

    async def __anext__(self) -> _M:
        task = asyncio.current_task()
        if task not in self._task_iterators:
            self._task_iterators[task] = _ReaderIterator(self, is_for_loop=False)
        return await anext(self._task_iterators[task])

    def __repr__(self) -> str:
        return f"<Reader: {len(self._messages):,} waiting>"

    def take(self) -> list[_M]:
        """Returns all messages that have arrived and have not been read yet, without waiting.

        Raises BacklogError if messages were dropped since the last read. The next call then returns
        the messages that were kept.
        """
        self._raise_if_dropped()
        messages = list(self._messages)
        self._messages.clear()
        return messages

    def _add(self, messages: list[_M]) -> None:
        if (excess := len(self._messages) + len(messages) - self._limit) > 0:
            self._dropped += excess
        self._messages.extend(messages)

    def _copy(self, other: Self) -> None:
        self._messages.extend(other._messages)
        self._dropped = other._dropped

    def _raise_if_dropped(self) -> None:
        if self._dropped:
            dropped, self._dropped = self._dropped, 0
            raise BacklogError(
                f"{dropped} messages were dropped, as more than {self._limit} were waiting: "
                "iterate sooner, raise max_backlog, or pass a callback"
            )

    async def _wait(self) -> None:
        if self._waiting_tasks:
            _warn_of_sharing()
        self._waiting_tasks += 1
        try:
            await self._source.wait_until(
                lambda: self._messages or self._dropped or self._source.closed
            )
        finally:
            self._waiting_tasks -= 1


class _ReaderIterator(Generic[_M]):
    """One `async for` loop over a reader, or the `anext` calls of one task.

    It warns if another task has read from the same reader between two of its own reads.
    """

    def __init__(self, reader: Reader[_M], is_for_loop: bool) -> None:
        self._reader = reader
        self._is_for_loop = is_for_loop
        self._task: Callable[[], asyncio.Task[Any] | None] | None = None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _M:
        reader = self._reader
        if reader._last_iterator is not self:
            self._claim()
        if not reader._messages:
            await reader._wait()
        if reader._dropped:
            reader._raise_if_dropped()
        if reader._messages:
            return reader._messages.popleft()
        raise reader._source.failure or StopAsyncIteration

    def _claim(self) -> None:
        task, last = asyncio.current_task(), self._reader._last_iterator
        if self._task is not None and last is not None and last._task is not None:
            other = last._task()
            # A task that read between two calls of `anext` and has since finished is harmless. It
            # is probably a helper that this task awaited.
            if other is not task and (
                self._is_for_loop or (other is not None and not other.done())
            ):
                _warn_of_sharing()
        self._task = ref(task) if task else None
        self._reader._last_iterator = self


def _warn_of_sharing() -> None:
    warnings.warn(
        "two tasks are reading one queue, so each gets only some of the messages: "
        "give each its own, from reports() or updates()",
        RuntimeWarning,
        stacklevel=3,
    )
