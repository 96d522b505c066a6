"""A cheaper replacement for asyncio.Event when only one task waits."""

import asyncio


class Wakeup:
    """Wakes one task. Several calls of `set` before the task runs wake it only once."""

    def __init__(self) -> None:
        self._is_set = False
        self._loop: asyncio.AbstractEventLoop | None = None
        self._waiter: asyncio.Future[None] | None = None

    def set(self) -> None:
        waiter = self._waiter
        if waiter is None:
            self._is_set = True
        elif not waiter.done():
            waiter.set_result(None)

    def clear(self) -> None:
        self._is_set = False

    async def wait(self) -> None:
        """Returns once `set` has been called, and clears the signal."""
        if self._is_set:
            self._is_set = False
            return
        # The loop is cached, because looking it up costs a system call.
        self._loop = self._loop or asyncio.get_running_loop()
        self._waiter = self._loop.create_future()
        try:
            await self._waiter
        finally:
            self._waiter = None
