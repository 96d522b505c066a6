"""The latest market data, kept for retransmissions and for the feed over TCP."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from typing import Final

from bursa_protocol import mold
from bursa_server.engine.batch import Batch, MessageRun

# The memory that a run takes in addition to its data.
_OVERHEAD_BYTES: Final = 200


class RetransmissionBuffer:
    """Keeps the newest runs of messages, up to `limit_bytes`. A run is one datagram's content."""

    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._size = 0
        # The session, the first sequence number and the messages of each run, oldest first.
        self.runs: deque[tuple[str, int, MessageRun]] = deque()

    def add(self, batch: Batch) -> None:
        """Keeps all the updates of a batch."""
        for session_batch in batch.sessions:
            sequence = session_batch.feed_sequence
            for run in session_batch.updates:
                self.keep(session_batch.session, sequence, run)
                sequence += run.count

    def keep(self, session: str, sequence: int, run: MessageRun) -> None:
        """Keeps a run that starts at `sequence`, and drops the oldest runs to make room."""
        self.runs.append((session, sequence, run))
        self._size += len(run.data) + _OVERHEAD_BYTES
        while self._size > self._limit_bytes:
            self._size -= len(self.runs.popleft()[2].data) + _OVERHEAD_BYTES

    def has_start_of(self, session: str) -> bool:
        """Returns whether the buffer reaches back to the session's first message."""
        return bool(self.runs) and self.runs[0][:2] <= (session, 1)

    def since(self, session: str, sequence: int) -> Iterator[tuple[str, int, MessageRun]]:
        """Yields the runs from the given message on, or from the next message that the buffer has.

        Finish the iteration before anything is added to the buffer.
        """
        next_index = bisect_right(self.runs, (session, sequence), key=lambda entry: entry[:2])
        if next_index:
            name, first, run = self.runs[next_index - 1]
            skipped = sequence - first
            if name == session and skipped < run.count:
                if skipped:
                    rest = mold.split(run.data)[0][skipped:]
                    run = MessageRun(len(rest), b"".join(map(mold.block, rest)))
                yield session, sequence, run
        for index in range(next_index, len(self.runs)):
            yield self.runs[index]

    def datagram(self, request: mold.Header) -> bytes | None:
        """Returns a datagram with as many of the requested messages as fit.

        Returns None if the buffer does not have the first of them.
        """
        blocks: list[bytes] = []
        room = mold.MAX_DATAGRAM_BYTES - mold.HEADER_BYTES
        for session, first, run in self.since(request.session, request.sequence):
            if (session, first) != (request.session, request.sequence + len(blocks)):
                break
            for message in mold.split(run.data)[0][: request.messages - len(blocks)]:
                room -= 2 + len(message)
                if room >= 0:
                    blocks.append(mold.block(message))
            if room <= 0 or len(blocks) == request.messages:
                break
        if not blocks:
            return None
        return mold.pack_header(request.session, request.sequence, len(blocks)) + b"".join(blocks)
