"""A lighter asyncio.Event, for one waiting task."""

import asyncio


class Wakeup:
    """Wakes one task. Setting it again before the task runs costs nothing."""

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
        if self._is_set:
            self._is_set = False
            return
        # Asking for the running loop costs a system call.
        self._loop = self._loop or asyncio.get_running_loop()
        self._waiter = self._loop.create_future()
        try:
            await self._waiter
        finally:
            self._waiter = None
