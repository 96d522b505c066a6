"""What waits to be sent on one connection."""

import asyncio
from collections import deque
from typing import Final

MAX_BYTES: Final = 4 << 20
_FRAME_BYTES: Final = 64 << 10


class Outbox:
    """The feed cannot wait, so it may make this overflow. Reports can, and wait for `room`."""

    def __init__(self) -> None:
        self.has_overflowed = False
        self._messages: deque[bytes] = deque()
        self._size = 0
        self._filled = asyncio.Event()
        self._has_room = asyncio.Event()
        self._has_room.set()

    def put(self, message: bytes) -> None:
        self.has_overflowed |= self._size + len(message) > MAX_BYTES
        if not self.has_overflowed:
            self._messages.append(message)
            self._size += len(message)
            if self._size > _FRAME_BYTES:
                self._has_room.clear()
        self._filled.set()

    @property
    def has_room(self) -> bool:
        return self._has_room.is_set()

    async def room(self) -> None:
        await self._has_room.wait()

    async def frame(self) -> str | None:
        """A JSON array of the next messages. None after the last before an overflow."""
        while not self._messages:
            if self.has_overflowed:
                return None
            self._filled.clear()
            await self._filled.wait()
        taken: list[bytes] = []
        end = self._size - _FRAME_BYTES
        while self._messages and self._size > end:
            taken.append(self._messages.popleft())
            self._size -= len(taken[-1])
        if self._size <= _FRAME_BYTES:
            self._has_room.set()
        return f"[{b','.join(taken).decode()}]"

    def abandon(self) -> None:
        """Nobody reads any more, so nothing need wait."""
        self.has_overflowed = True
        self._has_room.set()
