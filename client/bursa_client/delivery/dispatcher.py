"""Distributes messages to readers and the callback, and wakes the tasks that wait for them."""

import asyncio
import logging
from collections.abc import Callable
from types import TracebackType
from typing import Final, Generic, TypeVar
from weakref import ref

from bursa_client.arguments import to_int
from bursa_client.delivery.callback import CallbackRunner
from bursa_client.delivery.reader import Reader
from bursa_client.errors import BacklogError, DisconnectedError

_M = TypeVar("_M")

CLOSE_TIMEOUT_S: Final = 5
# The loop iterations that a result needs to pass through `asyncio.wait_for` or `asyncio.gather`,
# plus one.
_ITERATIONS_TO_RETURN: Final = 3

log = logging.getLogger("bursa.client")


class Dispatcher(Generic[_M]):
    """Carries the messages of one session or subscriber to the program.

    Call `put` for each message and `wake` after each batch. The callback, `function`, gets a
    message in `put`, and the readers get it in `wake`. At most `limit` messages are queued for each
    of them.
    """

    def __init__(self, limit: int, function: Callable[[_M], object] | None) -> None:
        self.failure: Exception | None = None
        self.closed = False
        self.on_close: Callable[[], None] = lambda: None
        self._limit = limit = max(to_int(limit), 0)
        self._batch: list[_M] = []
        # A reader that the program has dropped leaves this set. A `WeakSet` is slower to iterate.
        self._readers: set[ref[Reader[_M]]] = set()
        self._default_reader: Reader[_M] | None = None
        self._waiters: list[asyncio.Future[None]] = []
        self._connect_has_returned = False
        self._traceback: TracebackType | None = None
        self.put: Callable[[_M], object]
        if function is None:
            self.callback = None
            self.put = self._batch.append
            self._default_reader = Reader(self, limit)
        else:
            self.callback = CallbackRunner(function, self._batch, limit, self.close)
            self.put = self.callback.put

    @property
    def default_reader(self) -> Reader[_M]:
        """The reader behind `async for` over the session or subscriber itself.

        There is none if the program has a callback, and this property then raises.
        """
        if self._default_reader is None:
            raise self.failure or TypeError(
                "messages go to the callback: to iterate too, call reports() or updates()"
            )
        return self._default_reader

    def new_reader(self, backlog: bool) -> Reader[_M]:
        """Adds a reader. With `backlog`, it starts with a copy of the default reader's messages."""
        reader: Reader[_M] = Reader(self, self._limit)
        if backlog and self._default_reader is not None:
            reader._copy(self._default_reader)
        self._readers.add(ref(reader, self._readers.discard))
        return reader

    def wake(self) -> None:
        """Gives the batch to the readers, and makes every waiting task test its condition again."""
        if self._batch:
            if self._default_reader is not None:
                self._default_reader._add(self._batch)
            for reference in [*self._readers]:
                if (reader := reference()) is not None:
                    reader._add(self._batch)
            self._batch.clear()
        if self._waiters:
            waiters, self._waiters = self._waiters, []
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)

    async def wait_until(self, condition: Callable[[], object]) -> None:
        """Waits until `condition()` is true. Raises `error()` if the dispatcher closes first."""
        self.start_callback()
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

    def start_callback_soon(self, iterations: int = _ITERATIONS_TO_RETURN) -> None:
        """Starts the callback after some iterations of the event loop.

        This is called just before `connect` or `subscribe` returns. The delay lets the program
        store the result, which its callback may use.
        """
        self._connect_has_returned = True
        if iterations:
            asyncio.get_running_loop().call_soon(self.start_callback_soon, iterations - 1)
        else:
            self.start_callback()

    def start_callback(self) -> None:
        """Starts the callback without further delay, if `connect` or `subscribe` has returned.

        This is called when the program awaits its session or subscriber, which proves that the
        program has the object.
        """
        if self._connect_has_returned and self.callback is not None:
            self.callback.start()

    async def catch_up(self, timeout_s: float | None = None) -> int:
        """Waits until the callback has handled the messages so far. Returns how many are left."""
        self.start_callback()
        return await self.callback.catch_up(timeout_s) if self.callback else 0

    def close(self, failure: Exception | None = None) -> None:
        """Ends the delivery and calls `on_close`. `failure` is None for a normal close."""
        if not self.closed:
            self.closed = True
            self.failure = failure
            self._traceback = failure.__traceback__ if failure else None
            self.wake()
            self.on_close()

    def error(self) -> Exception:
        """Returns the exception to raise at a program that uses a closed connection."""
        return self.failure or DisconnectedError("the connection was closed")

    def failure_was_raised(self) -> bool:
        """Returns whether the failure has been raised in the program.

        Raising an exception extends its traceback, so this compares it with the one that was saved.
        """
        return self.failure is not None and self.failure.__traceback__ is not self._traceback

    async def finish(self) -> None:
        """Lets the callback handle its remaining messages after `close`, and then stops it.

        Raises BacklogError if the callback does not finish in time. An exception from the callback
        is logged, unless the program has already seen it.
        """
        callback = self.callback
        if callback is None:
            return
        try:
            left = await self.catch_up(CLOSE_TIMEOUT_S)
        finally:
            callback.stop()
        failure, callback.failure = callback.failure, None
        if failure is not None and not (failure is self.failure and self.failure_was_raised()):
            log.error("the callback raised an exception and was not called again", exc_info=failure)
        if left:
            raise BacklogError(f"closed before the callback had handled {left} message(s)")
