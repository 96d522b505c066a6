"""The latest market data, kept for retransmission and for readers over TCP."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from typing import Final

from bursa_protocol import mold
from bursa_server.engine.batch import Batch, MessageRun

# What keeping a run costs beyond its bytes.
_OVERHEAD_BYTES: Final = 200


class RetransmissionBuffer:
    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._size = 0
        # Session, first sequence number and run, rising.
        self.runs: deque[tuple[str, int, MessageRun]] = deque()

    def add(self, batch: Batch) -> None:
        for page in batch.sessions:
            sequence = page.feed_sequence
            for run in page.updates:
                self.keep(page.session, sequence, run)
                sequence += run.count

    def keep(self, session: str, sequence: int, run: MessageRun) -> None:
        self.runs.append((session, sequence, run))
        self._size += len(run.data) + _OVERHEAD_BYTES
        while self._size > self._limit_bytes:
            self._size -= len(self.runs.popleft()[2].data) + _OVERHEAD_BYTES

    def has_start_of(self, session: str) -> bool:
        return bool(self.runs) and self.runs[0][:2] <= (session, 1)

    def since(self, session: str, sequence: int) -> Iterator[tuple[str, int, MessageRun]]:
        """All that is held from that message on. Use it up before anything more is kept."""
        at = bisect_right(self.runs, (session, sequence), key=lambda held: held[:2])
        if at:
            name, first, run = self.runs[at - 1]
            skipped = sequence - first
            if name == session and skipped < run.count:
                if skipped:
                    rest = mold.split(run.data)[0][skipped:]
                    run = MessageRun(len(rest), b"".join(map(mold.block, rest)))
                yield session, sequence, run
        for index in range(at, len(self.runs)):
            yield self.runs[index]

    def datagram(self, request: mold.Header) -> bytes | None:
        """As much of what is asked for as fits in one; None if its start is not held."""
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
