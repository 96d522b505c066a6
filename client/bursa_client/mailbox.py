"""Messages that wait for the program, and waiting for a condition."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import Generic, TypeVar

from bursa_client.errors import BacklogError, DisconnectedError

_M = TypeVar("_M")


class Mailbox(Generic[_M]):
    """Past its limit it drops the oldest message rather than stall the connection, since a
    program that only awaits answers never empties it. One that iterates is told."""

    def __init__(self, limit: int, callback: Callable[[_M], object] | None) -> None:
        self.failure: Exception | None = None
        self.closed = False
        self.put: Callable[[_M], object] = callback or self._keep
        self._has_callback = callback is not None
        self._limit = limit
        self._messages: deque[_M] = deque()
        self._dropped = 0
        self._waiters: list[asyncio.Future[None]] = []

    def _keep(self, message: _M) -> None:
        self._messages.append(message)
        if len(self._messages) > self._limit:
            self._messages.popleft()
            self._dropped += 1

    def wake(self) -> None:
        """Called after each change that someone may be waiting for."""
        if self._waiters:
            waiters, self._waiters = self._waiters, []
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)

    def close(self, failure: Exception | None = None) -> None:
        if not self.closed:
            self.closed = True
            self.failure = failure
            self.wake()

    def error(self) -> Exception:
        return self.failure or DisconnectedError("the connection was closed")

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            if self.closed:
                raise self.error()
            waiter = asyncio.get_running_loop().create_future()
            self._waiters.append(waiter)
            try:
                await waiter
            except asyncio.CancelledError:
                if waiter in self._waiters:
                    self._waiters.remove(waiter)
                raise

    def __aiter__(self) -> AsyncIterator[_M]:
        return self

    async def __anext__(self) -> _M:
        if not self._messages:
            if self._has_callback:
                raise TypeError("messages go to the callback, so there are none to iterate over")
            await self.until(lambda: self._messages or self.closed)
        if self._dropped:
            dropped, self._dropped = self._dropped, 0
            raise BacklogError(
                f"{dropped} messages were dropped, as more than {self._limit} were waiting: "
                "iterate sooner, raise max_backlog, or pass a callback"
            )
        if self._messages:
            return self._messages.popleft()
        raise self.failure or StopAsyncIteration
