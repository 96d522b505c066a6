"""Where messages leave the library for the program, and where the program waits."""

import asyncio
from collections.abc import Callable
from types import TracebackType
from typing import Final, Generic, TypeVar
from weakref import WeakSet

from bursa_client.arguments import to_int
from bursa_client.delivery.callback import Callback, log
from bursa_client.delivery.reader import Reader
from bursa_client.errors import BacklogError, DisconnectedError

_M = TypeVar("_M")

CLOSE_TIMEOUT_S: Final = 5
# How long a result takes to come back through `wait_for` or `gather`, and one turn more.
_TURNS_TO_RETURN: Final = 3


class Dispatcher(Generic[_M]):
    """`put` each message, and `wake` after each batch: that is when the readers get them."""

    def __init__(self, limit: int, function: Callable[[_M], object] | None) -> None:
        self.failure: Exception | None = None
        self.closed = False
        self.on_close: Callable[[], None] = lambda: None
        self._limit = limit = max(to_int(limit), 0)
        self._fresh: list[_M] = []
        self._readers: WeakSet[Reader[_M]] = WeakSet()
        self._plain: Reader[_M] | None = None
        self._waiters: list[asyncio.Future[None]] = []
        self._has_returned = False
        self._traceback: TracebackType | None = None
        self.put: Callable[[_M], object]
        if function is None:
            self.callback = None
            self.put = self._fresh.append
            self._plain = Reader(self, limit)
        else:
            self.callback = Callback(function, limit, self.close)
            self.put = self.call

    def call(self, message: _M, on_turn: Callable[[], object] | None = None) -> None:
        assert self.callback is not None
        self._fresh.append(message)
        self.callback.put(message, on_turn)

    @property
    def plain(self) -> Reader[_M]:
        """The reader behind `async for` over the session or subscriber itself."""
        if self._plain is None:
            raise self.failure or TypeError(
                "messages go to the callback: to iterate too, call reports() or updates()"
            )
        return self._plain

    def reader(self, backlog: bool) -> Reader[_M]:
        reader: Reader[_M] = Reader(self, self._limit)
        if backlog and self._plain is not None:
            reader._copy(self._plain)
        self._readers.add(reader)
        return reader

    def wake(self) -> None:
        """Called after each change that someone may be waiting for."""
        if self._fresh:
            if self._plain is not None:
                self._plain._add(self._fresh)
            for reader in self._readers or ():
                reader._add(self._fresh)
            self._fresh.clear()
        if self._waiters:
            waiters, self._waiters = self._waiters, []
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)

    async def until(self, condition: Callable[[], object]) -> None:
        self.start_calling()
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

    def returning(self, turns: int = _TURNS_TO_RETURN) -> None:
        """The program is about to get its session or subscriber, so the callback may soon run."""
        self._has_returned = True
        if turns:
            asyncio.get_running_loop().call_soon(self.returning, turns - 1)
        else:
            self.start_calling()

    def start_calling(self) -> None:
        """A program that awaits its session or subscriber evidently has it."""
        if self._has_returned and self.callback is not None:
            self.callback.start()

    async def catch_up(self, timeout_s: float | None = None) -> int:
        """Returns how many of the messages so far the callback has still not finished with."""
        self.start_calling()
        return await self.callback.catch_up(timeout_s) if self.callback else 0

    def close(self, failure: Exception | None = None) -> None:
        if not self.closed:
            self.closed = True
            self.failure = failure
            self._traceback = failure.__traceback__ if failure else None
            self.wake()
            self.on_close()

    def error(self) -> Exception:
        return self.failure or DisconnectedError("the connection was closed")

    def has_told(self) -> bool:
        """Whether the program has met the failure: raising it again adds to its traceback."""
        return self.failure is not None and self.failure.__traceback__ is not self._traceback

    async def finish(self) -> None:
        """After `close`, lets the callback have what is left for it."""
        callback = self.callback
        if callback is None:
            return
        try:
            left = await self.catch_up(CLOSE_TIMEOUT_S)
        finally:
            callback.stop()
        failure, callback.failure = callback.failure, None
        if failure is not None and not (failure is self.failure and self.has_told()):
            log.error("the callback raised, and got no more messages", exc_info=failure)
        if left:
            raise BacklogError(f"closed before the callback had handled {left} message(s)")
