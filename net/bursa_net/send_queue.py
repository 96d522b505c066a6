"""The data that waits to be sent to a client, and the memory that it takes."""

import time
from collections import deque
from collections.abc import Iterator, Sized
from typing import Final, NamedTuple

# `take` returns once it has about this many bytes, or has spent this long on making them.
CHUNK_BYTES: Final = 64 << 10
_MAKING_S: Final = 0.001


class QueuedMemory:
    """The bytes that a listener's send queues hold. Data that is in many queues counts once."""

    def __init__(self) -> None:
        self.size = 0
        self._holders_by_id: dict[int, int] = {}

    def hold(self, data: Sized) -> None:
        holders = self._holders_by_id.get(id(data), 0)
        self._holders_by_id[id(data)] = holders + 1
        if not holders:
            self.size += len(data)

    def release(self, data: Sized) -> None:
        if holders := self._holders_by_id.pop(id(data)) - 1:
            self._holders_by_id[id(data)] = holders
        else:
            self.size -= len(data)


class _LazyData(NamedTuple):
    pieces: Iterator[bytes]
    held: Sized


class SendQueue:
    """Holds one client's output in order. Its owner decides how large `size` may grow.

    A long answer is queued lazily, as an iterator. It is then made a little at a time, and only as
    fast as the client reads. Later data waits behind it.
    """

    def __init__(self, memory: QueuedMemory) -> None:
        self.size = 0
        # The number of iterators in the queue.
        self.lazy_count = 0
        self._memory = memory
        # Each item with the size that it counts for.
        self._items: deque[tuple[bytes | _LazyData, int]] = deque()

    def __bool__(self) -> bool:
        return bool(self._items)

    def put(self, data: bytes) -> None:
        self._items.append((data, len(data)))
        self.size += len(data)
        self._memory.hold(data)

    def put_lazy(self, pieces: Iterator[bytes], size: int = 0, held: Sized = b"") -> None:
        """Queues data that is yet to be made, and that will be about `size` bytes long.

        `held` is the object that the iterator keeps in memory, and its length is that memory in
        bytes. The iterator may yield empty pieces, to let other clients have a turn.
        """
        self._items.append((_LazyData(pieces, held), size))
        self.size += size
        self.lazy_count += 1
        self._memory.hold(held)

    def take(self) -> list[bytes]:
        """Removes and returns the next chunk, in pieces. It may be empty even if more is queued."""
        pieces: list[bytes] = []
        room, until_s = CHUNK_BYTES, time.perf_counter() + _MAKING_S
        while self._items and room > 0:
            item = self._items[0][0]
            piece = item if isinstance(item, bytes) else next(item.pieces, None)
            if piece is item or piece is None:
                self._release(*self._items.popleft())
            if piece:
                pieces.append(piece)
                room -= len(piece)
            if piece is not item and time.perf_counter() > until_s:
                break
        return pieces

    def drop_lazy(self) -> None:
        """Removes the iterators, and keeps the data that is already made."""
        items, self._items = self._items, deque()
        for item, size in items:
            if isinstance(item, bytes):
                self._items.append((item, size))
            else:
                self._release(item, size)

    def clear(self) -> None:
        while self._items:
            self._release(*self._items.pop())

    def _release(self, item: bytes | _LazyData, size: int) -> None:
        self.size -= size
        if isinstance(item, bytes):
            self._memory.release(item)
        else:
            self.lazy_count -= 1
            self._memory.release(item.held)
