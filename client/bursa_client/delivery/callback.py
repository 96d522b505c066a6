"""Calls the program's `on_report` or `on_update`: one message at a time, in order.

A message is normally handed over the moment it is read. It waits while `connect` has not returned,
since the callback may use what that returns, and while an `async def` callback is at work.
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

log: Final = logging.getLogger("bursa.client")
# The call that the current task belongs to. Tasks that a callback starts inherit it.
_within: Final[ContextVar[_Call | None]] = ContextVar("within", default=None)


class Callback(Generic[_M]):
    """Whatever the function raises goes to `fail`, and it is not called again."""

    def __init__(
        self, function: Callable[[_M], object], limit: int, fail: Callable[[Exception], None]
    ) -> None:
        if not callable(function):
            raise TypeError(f"a callback is a function, not a {type(function).__name__}")
        # Whether a message that came now would have to wait.
        self.is_behind = True
        self.is_leaving = False
        self.failure: Exception | None = None
        self._function = function
        self._limit = limit
        self._fail = fail
        # Each with what to do when its turn comes. None stands for a mark between messages.
        self._waiting: deque[tuple[_M | None, Callable[[], object] | None]] = deque()
        self._task: asyncio.Task[None] | None = None
        self._call: _Call | None = None
        self._started = False
        self._stopped = False

    def put(self, message: _M, on_turn: Callable[[], object] | None = None) -> None:
        if not self.is_behind:
            try:
                result = self._function(message)
            except Exception as error:
                self._raised(error)
            else:
                # Not any awaitable: a lambda may well return the request that it made.
                if type(result) is CoroutineType:
                    self._await(result)
        elif not self._stopped:
            self._waiting.append((message, on_turn))
            if len(self._waiting) > self._limit:
                self._overflow()

    def start(self) -> None:
        if not self._started:
            self._started = True
            if call := self._hand_over_waiting():
                self._await(call)

    async def catch_up(self, timeout_s: float | None = None) -> int:
        """Waits for the messages so far, unless it is part of one. Returns how many are left."""
        if self._task is None or self._is_inside():
            return 0
        reached = asyncio.get_running_loop().create_future()
        self._waiting.append((None, lambda: reached.set_result(None)))
        ends: list[asyncio.Future[Any]] = [reached, self._task]
        done, _ = await asyncio.wait(ends, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        return 0 if done else 1 + sum(message is not None for message, _ in self._waiting)

    def stop(self) -> None:
        self._stopped = self.is_behind = True
        self._waiting.clear()
        if self._task is not None and not self._is_inside():
            self._task.cancel()

    def _is_inside(self) -> bool:
        return self._call is not None and _within.get() is self._call

    def _hand_over_waiting(self) -> _Call | None:
        """Up to the first call that must be awaited."""
        while self._waiting:
            message, on_turn = self._waiting.popleft()
            if on_turn is not None:
                on_turn()
            try:
                result = None if message is None else self._function(message)
            except Exception as error:
                self._raised(error)
            else:
                if type(result) is CoroutineType:
                    return result
        self.is_behind = self._stopped
        return None

    def _await(self, call: _Call) -> None:
        self.is_behind = True
        self._task = asyncio.create_task(self._work(call))
        # If the task is cancelled before it begins.
        self._task.add_done_callback(lambda _: call.close())

    async def _work(self, call: _Call | None) -> None:
        try:
            while call is not None:
                self._call = call
                _within.set(call)
                try:
                    await call
                except Exception as error:
                    self._raised(error)
                call = self._hand_over_waiting()
        except asyncio.CancelledError:
            if not self._stopped:
                self.stop()
                self._fail(DisconnectedError("the callback was cancelled"))
            raise
        finally:
            self._task = self._call = None

    def _overflow(self) -> None:
        """A callback misses nothing. It begins early, or everything ends."""
        if self._started:
            self._raised(BacklogError(f"the callback fell over {self._limit} messages behind"))
        else:
            self.start()

    def _raised(self, error: Exception) -> None:
        if self.is_leaving and isinstance(error, DisconnectedError):
            # The answers that a logout brings are still worth having.
            log.warning("a callback's request was not made: %s", error)
            return
        self.failure = error
        self.stop()
        self._fail(error)
