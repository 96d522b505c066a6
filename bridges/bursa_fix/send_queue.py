"""What is on its way to one client, in order."""

import asyncio
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Final

# With this much unread, nothing more is made for the client until it has read some.
MAX_UNREAD_BYTES: Final = 4 << 20
_RESENT_A_TURN: Final = 512


class FixSendQueue:
    """A resend is read from the store as fast as the client takes it. The rest waits behind."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self.resends = 0
        # Set by the connection, while the transport's own buffer is full.
        self.is_paused = False
        self._transport = transport
        self._queue: deque[bytes | Iterator[bytes]] = deque()
        self._queued_bytes = self._written_bytes = 0

    @property
    def is_full(self) -> bool:
        return self._queued_bytes + self._transport.get_write_buffer_size() >= MAX_UNREAD_BYTES

    @property
    def is_empty(self) -> bool:
        return not self._queue

    @property
    def taken_bytes(self) -> int:
        """All that has left this process so far."""
        return self._written_bytes - self._transport.get_write_buffer_size()

    def put(self, item: bytes | Iterator[bytes]) -> None:
        self._queue.append(item)
        if isinstance(item, bytes):
            self._queued_bytes += len(item)
        else:
            self.resends += 1

    def drop_resends(self) -> None:
        self._queue = deque(item for item in self._queue if isinstance(item, bytes))
        self.resends = 0

    def pump(self) -> bool:
        """Writes what it can. True means that it stopped only to give other clients a turn."""
        while self._queue and not self._transport.is_closing():
            item = self._queue[0]
            if isinstance(item, bytes):
                self._queued_bytes -= len(item)
                self._write(item)
            elif self.is_paused:
                return False
            elif data := b"".join(islice(item, _RESENT_A_TURN)):
                self._write(data)
                return True
            else:
                self.resends -= 1
            self._queue.popleft()
        return False

    def _write(self, data: bytes) -> None:
        self._written_bytes += len(data)
        self._transport.write(data)
