"""Iteration over a session's reports or a subscriber's updates."""

import asyncio
import warnings
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import Any, Generic, Protocol, Self, TypeVar
from weakref import WeakKeyDictionary, ref

from bursa_client.errors import BacklogError

_M = TypeVar("_M")


class _Source(Protocol):
    closed: bool
    failure: Exception | None

    async def until(self, condition: Callable[[], object]) -> None: ...


class Reader(Generic[_M]):
    """A queue of messages for one task. Each `async for` goes on where the last one stopped.

    Past its limit it drops the oldest message rather than stall the connection, since a program
    that only awaits answers never empties it. One that reads is told.
    """

    def __init__(self, source: _Source, limit: int) -> None:
        self._source = source
        self._limit = limit
        self._messages: deque[_M] = deque(maxlen=limit)
        self._dropped = 0
        # Who read last, and the turns of the tasks that call `anext` rather than loop.
        self._turn: _Turn[_M] | None = None
        self._turns: WeakKeyDictionary[Any, _Turn[_M]] = WeakKeyDictionary()
        self._awaited = 0

    def __aiter__(self) -> AsyncIterator[_M]:
        return _Turn(self, loops=True)

    async def __anext__(self) -> _M:
        task = asyncio.current_task()
        if task not in self._turns:
            self._turns[task] = _Turn(self, loops=False)
        return await anext(self._turns[task])

    def __repr__(self) -> str:
        return f"<Reader: {len(self._messages):,} waiting>"

    def take(self) -> list[_M]:
        """All that has arrived and was not read yet, without waiting."""
        self._own_up()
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

    def _own_up(self) -> None:
        if self._dropped:
            dropped, self._dropped = self._dropped, 0
            raise BacklogError(
                f"{dropped} messages were dropped, as more than {self._limit} were waiting: "
                "iterate sooner, raise max_backlog, or pass a callback"
            )

    async def _wait(self) -> None:
        if self._awaited:
            _warn_of_sharing()
        self._awaited += 1
        try:
            await self._source.until(lambda: self._messages or self._dropped or self._source.closed)
        finally:
            self._awaited -= 1


class _Turn(Generic[_M]):
    """One party's reading. It notices if another task has read in the middle of it."""

    def __init__(self, reader: Reader[_M], loops: bool) -> None:
        self._reader = reader
        self._loops = loops
        self._task: Callable[[], asyncio.Task[Any] | None] | None = None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> _M:
        reader = self._reader
        if reader._turn is not self:
            self._claim()
        if not reader._messages:
            await reader._wait()
        if reader._dropped:
            reader._own_up()
        if reader._messages:
            return reader._messages.popleft()
        raise reader._source.failure or StopAsyncIteration

    def _claim(self) -> None:
        task, last = asyncio.current_task(), self._reader._turn
        if self._task is not None and last is not None and last._task is not None:
            other = last._task()
            # Between two calls of `anext`, a helper that has finished was only taking its turn.
            if other is not task and (self._loops or (other is not None and not other.done())):
                _warn_of_sharing()
        self._task = ref(task) if task else None
        self._reader._turn = self


def _warn_of_sharing() -> None:
    warnings.warn(
        "two tasks are reading one queue, so each gets only some of the messages: "
        "give each its own, from reports() or updates()",
        RuntimeWarning,
        stacklevel=3,
    )
