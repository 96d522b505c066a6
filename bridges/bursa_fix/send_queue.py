"""The queue of data that waits to be written to one client."""

import asyncio
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Final

# When a client has this much unread data, no more is made for it until it has read some.
MAX_UNREAD_BYTES: Final = 4 << 20
# The most messages that one call of `flush` resends.
_RESEND_BATCH: Final = 512


class FixSendQueue:
    """Writes encoded messages and resends to a transport, in order.

    A resend is an iterator, which reads from the store only as fast as the client reads from the
    socket. Later messages wait behind it.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        # The number of resends in the queue.
        self.resends = 0
        # The connection sets this while the transport's own buffer is full.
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
    def flushed_bytes(self) -> int:
        """The total number of bytes that have been passed to the operating system."""
        return self._written_bytes - self._transport.get_write_buffer_size()

    def put(self, item: bytes | Iterator[bytes]) -> None:
        """Appends encoded messages, or a resend as an iterator of them."""
        self._queue.append(item)
        if isinstance(item, bytes):
            self._queued_bytes += len(item)
        else:
            self.resends += 1

    def drop_resends(self) -> None:
        """Abandons all resends, because the sequence numbers have been reset."""
        self._queue = deque(item for item in self._queue if isinstance(item, bytes))
        self.resends = 0

    def flush(self) -> bool:
        """Writes as much as it can, but at most one batch of a resend.

        Returns True if it stopped only to let other clients run, and so should be called again
        soon.
        """
        while self._queue and not self._transport.is_closing():
            item = self._queue[0]
            if isinstance(item, bytes):
                self._queued_bytes -= len(item)
                self._write(item)
            elif self.is_paused:
                return False
            elif data := b"".join(islice(item, _RESEND_BATCH)):
                self._write(data)
                return True
            else:
                self.resends -= 1
            self._queue.popleft()
        return False

    def _write(self, data: bytes) -> None:
        self._written_bytes += len(data)
        self._transport.write(data)
