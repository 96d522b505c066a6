"""The bounded queue of messages that wait to be sent on one WebSocket."""

import asyncio
from collections import deque
from typing import Final

MAX_BYTES: Final = 4 << 20
_FRAME_BYTES: Final = 64 << 10


class WebSendQueue:
    """Holds encoded messages until the connection's writer takes them.

    Reports can be delayed, so their sender calls `wait_for_room`. Market data cannot be delayed, so
    it may overflow the queue. The queue then drops every later message, and the connection is
    closed once the earlier ones are sent. A client therefore never sees a gap.
    """

    def __init__(self) -> None:
        self.has_overflowed = False
        self._messages: deque[bytes] = deque()
        self._size = 0
        self._was_put = asyncio.Event()
        self._has_room = asyncio.Event()
        self._has_room.set()

    def put(self, message: bytes) -> None:
        self.has_overflowed |= self._size + len(message) > MAX_BYTES
        if not self.has_overflowed:
            self._messages.append(message)
            self._size += len(message)
            if self._size > _FRAME_BYTES:
                self._has_room.clear()
        self._was_put.set()

    @property
    def has_room(self) -> bool:
        """Whether no more than one frame of messages is waiting."""
        return self._has_room.is_set()

    async def wait_for_room(self) -> None:
        await self._has_room.wait()

    async def next_frame(self) -> str | None:
        """Waits for messages, and returns up to about 64 KiB of them as a JSON array.

        Returns None when the queue has overflowed and every message before that has been taken.
        """
        while not self._messages:
            if self.has_overflowed:
                return None
            self._was_put.clear()
            await self._was_put.wait()
        taken: list[bytes] = []
        size_to_leave = self._size - _FRAME_BYTES
        while self._messages and self._size > size_to_leave:
            taken.append(self._messages.popleft())
            self._size -= len(taken[-1])
        if self._size <= _FRAME_BYTES:
            self._has_room.set()
        return f"[{b','.join(taken).decode()}]"

    def abandon(self) -> None:
        """Drops all later messages and wakes every waiting sender, because the client has gone."""
        self.has_overflowed = True
        self._has_room.set()
