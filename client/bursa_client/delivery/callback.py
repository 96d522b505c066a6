"""Calls the program's `on_report` or `on_update` for one message at a time, in order.

A message is normally passed to the callback as soon as it is read. It is queued in two cases: while
`connect` or `subscribe` has not returned, because the callback may use the object that they return,
and while an `async def` callback is still handling an earlier message.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import ContextVar
from types import CoroutineType
from typing import Any, Final, Generic, TypeVar

from bursa_client.errors import BacklogError, DisconnectedError

_M = TypeVar("_M")
_Call = Coroutine[Any, Any, object]

log = logging.getLogger("bursa.client")
# The call of the callback to which the current task belongs. Tasks that a callback starts inherit
# this value.
_current_call: Final[ContextVar[_Call | None]] = ContextVar("current_call", default=None)


class CallbackRunner(Generic[_M]):
    """Runs the program's callback, with at most `limit` messages queued for it.

    If the callback raises an exception, the exception is passed to `fail`, and the callback is not
    called again. Each message is also appended to `batch` at once, for the readers.
    """

    def __init__(
        self,
        function: Callable[[_M], object],
        batch: list[_M],
        limit: int,
        fail: Callable[[Exception], None],
    ) -> None:
        if not callable(function):
            raise TypeError(f"a callback must be a function, not a {type(function).__name__}")
        # Whether a new message would have to be queued.
        self.is_behind = True
        self.is_logging_out = False
        self.failure: Exception | None = None
        self._function = function
        self._batch = batch
        self._limit = limit
        self._fail = fail
        # The queued messages, each with its `before_call`. An entry without a message is a marker
        # that `catch_up` waits for.
        self._waiting: deque[tuple[_M | None, Callable[[], object] | None]] = deque()
        self._task: asyncio.Task[None] | None = None
        self._call: _Call | None = None
        self._started = False
        self._stopped = False

    def put(self, message: _M, before_call: Callable[[], object] | None = None) -> None:
        """Passes a message to the callback, or queues it if the callback is behind.

        If the message is queued, `before_call` is called just before the callback gets it.
        """
        self._batch.append(message)
        if not self.is_behind:
            try:
                result = self._function(message)
            except Exception as error:
                self._handle_error(error)
            else:
                # Only a coroutine is awaited. A lambda may return a request that it made, and that
                # is awaitable too.
                if type(result) is CoroutineType:
                    self._start_task(result)
        elif not self._stopped:
            self._waiting.append((message, before_call))
            if len(self._waiting) > self._limit:
                self._overflow()

    def start(self) -> None:
        """Lets the callback run, beginning with the queued messages. A second call does nothing."""
        if not self._started:
            self._started = True
            if call := self._deliver_waiting():
                self._start_task(call)

    async def catch_up(self, timeout_s: float | None = None) -> int:
        """Waits until the callback has handled the messages so far, and returns 0.

        After `timeout_s`, it returns the number of unhandled messages instead. Inside the callback
        it returns at once, because the callback would be waiting for itself.
        """
        if self._task is None or self._is_inside_callback():
            return 0
        reached = asyncio.get_running_loop().create_future()
        self._waiting.append((None, lambda: reached.set_result(None)))
        ends: list[asyncio.Future[Any]] = [reached, self._task]
        done, _ = await asyncio.wait(ends, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        return 0 if done else 1 + sum(message is not None for message, _ in self._waiting)

    def stop(self) -> None:
        """Drops the queued messages, and cancels the running callback unless that called `stop`."""
        self._stopped = self.is_behind = True
        self._waiting.clear()
        if self._task is not None and not self._is_inside_callback():
            self._task.cancel()

    def _is_inside_callback(self) -> bool:
        return self._call is not None and _current_call.get() is self._call

    def _deliver_waiting(self) -> _Call | None:
        """Delivers queued messages until the callback returns a coroutine, and returns that."""
        while self._waiting:
            message, before_call = self._waiting.popleft()
            if before_call is not None:
                before_call()
            try:
                result = None if message is None else self._function(message)
            except Exception as error:
                self._handle_error(error)
            else:
                if type(result) is CoroutineType:
                    return result
        self.is_behind = self._stopped
        return None

    def _start_task(self, call: _Call) -> None:
        self.is_behind = True
        self._task = asyncio.create_task(self._run_calls(call))
        # This closes the coroutine if the task is cancelled before it starts.
        self._task.add_done_callback(lambda _: call.close())

    async def _run_calls(self, call: _Call | None) -> None:
        try:
            while call is not None:
                self._call = call
                _current_call.set(call)
                try:
                    await call
                except Exception as error:
                    self._handle_error(error)
                call = self._deliver_waiting()
        except asyncio.CancelledError:
            if not self._stopped:
                self.stop()
                self._fail(DisconnectedError("the callback was cancelled"))
            raise
        finally:
            self._task = self._call = None

    def _overflow(self) -> None:
        """Starts the callback early when the queue is full, or fails if it has already started."""
        if self._started:
            self._handle_error(
                BacklogError(f"the callback fell over {self._limit} messages behind")
            )
        else:
            self.start()

    def _handle_error(self, error: Exception) -> None:
        if self.is_logging_out and isinstance(error, DisconnectedError):
            # A request made during the logout fails, but the callback should still get the answers
            # that are on their way.
            log.warning("a callback's request was not made: %s", error)
            return
        self.failure = error
        self.stop()
        self._fail(error)
