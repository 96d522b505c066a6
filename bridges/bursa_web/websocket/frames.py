"""Gathers the messages for one WebSocket into frames, within a limit on what may wait."""

import asyncio
from collections.abc import Iterator, Sized
from typing import Final

from bursa_net.connection import PacedConnection
from bursa_net.send_queue import CHUNK_BYTES

MAX_BYTES: Final = 4 << 20


class WebFrames:
    """Puts encoded messages in a connection's send queue, and takes them out as JSON arrays.

    Reports can be delayed, so their sender calls `wait_for_room`. Market data cannot be delayed, so
    it may overflow the queue. Every later message is then dropped, and the connection is closed
    once the earlier ones are sent. A client therefore never sees a gap.
    """

    def __init__(self, connection: PacedConnection) -> None:
        self.connection = connection
        self.has_overflowed = False
        self._queue = connection.send_queue
        self._was_put = asyncio.Event()
        self._was_taken = asyncio.Event()

    @property
    def has_room(self) -> bool:
        """Whether no more than one frame of messages is waiting."""
        return self._queue.size <= CHUNK_BYTES and not self.has_snapshot

    @property
    def has_snapshot(self) -> bool:
        """Whether part of a snapshot is waiting."""
        return self._queue.lazy_count > 0

    def put(self, messages: bytes) -> None:
        """Queues one message, or several with commas between them."""
        self.has_overflowed |= self._queue.size + len(messages) > MAX_BYTES
        if not self.has_overflowed:
            self._queue.put(messages)
        self._was_put.set()

    def put_lazy(self, messages: Iterator[bytes], size: int, held: Sized) -> None:
        """Queues a snapshot. However large it is, it leaves half of the queue for what follows."""
        size = min(size, MAX_BYTES // 2)
        self.has_overflowed |= self._queue.size + size > MAX_BYTES
        if not self.has_overflowed:
            self._queue.put_lazy(messages, size, held)
        self._was_put.set()

    async def wait_for_room(self) -> None:
        while not self.has_room:
            self._was_taken.clear()
            await self._was_taken.wait()

    async def next_frame(self) -> str | None:
        """Waits for messages and for the client's turn, and returns up to about 64 KiB of them.

        Returns None when the queue has overflowed and every message before that has been taken.
        """
        connection = self.connection
        while self._queue or not self.has_overflowed:
            if not self._queue:
                self._was_put.clear()
                await self._was_put.wait()
            elif frame := await connection.scheduler.run(connection.client, self._take_frame):
                return frame
        return None

    def abandon(self) -> None:
        """Drops all messages and wakes every waiting sender, because the client has gone."""
        self.has_overflowed = True
        self._queue.clear()
        self._was_taken.set()

    def _take_frame(self) -> str:
        self._was_taken.set()
        messages = self._queue.take()
        return f"[{b','.join(messages).decode()}]" if messages else ""
