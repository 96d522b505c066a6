"""Stores each user's numbered reports, as the exact packets that were sent.

The reports go to one file per session, so memory use does not grow during the day. Each user's
reports are collected into chunks, and each chunk is one frame of the file. An index in memory,
which snapshots save, says where each user's chunks are.

The streams can be rebuilt from the journal, so they are synced only when a snapshot is taken.
Recovery truncates them to the size that the snapshot recorded, and replay writes the rest again.

One command can produce many megabytes of reports. They are written a little at a time, after the
answers of that commit have been sent.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import Final

import msgspec

from bursa_protocol import soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.names import stable_name
from bursa_server.engine.batch import Batch, MessageRun
from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.runtime.disk import Disk, File

FOLDER: Final = "streams"
KEPT_SESSIONS: Final = 10
_KIND: Final = b"BURSASTR"
_CHUNK_BYTES: Final = 64 << 10
_BYTES_PER_STEP: Final = 2 << 20
# If earlier commits have left more than this waiting, `add` writes the excess at once.
_MAX_WAITING_BYTES: Final = 8 << 20


@stable_name("StreamIndex")
class StreamIndex(msgspec.Struct):
    """Locates one user's reports in a session's file."""

    # The number of reports in the file.
    stored: int = 0
    # The sequence number of each chunk's first report, and the chunk's offset in the file.
    first_sequences: list[int] = msgspec.field(default_factory=list, name="firsts")
    offsets: list[int] = msgspec.field(default_factory=list)


@stable_name("SessionIndex")
class SessionIndex(msgspec.Struct):
    """Holds the valid size of a session's file, and the index of each user's stream in it."""

    size: int = 0
    users: dict[str, StreamIndex] = msgspec.field(default_factory=dict)


class _PartialChunk:
    """Holds a user's latest reports until there are enough of them to fill a chunk."""

    def __init__(self) -> None:
        self.count = 0
        self.data = bytearray()


def name_of(session: str) -> str:
    return f"{FOLDER}/{session}.dat"


def check(disk: Disk, session: str, index: SessionIndex) -> None:
    """Reads the indexed part of a session's file. Raises StorageError if it is damaged."""
    if index.size:
        with closing(disk.open(name_of(session))) as file:
            for _ in framing.frames(file, _KIND, index.size):
                pass


class ReportStreams:
    """Holds the report streams of the last `KEPT_SESSIONS` sessions.

    A report can be read as soon as it is added, whether or not it has reached the file.
    """

    def __init__(self, disk: Disk, sessions: dict[str, SessionIndex]) -> None:
        self.sessions = sessions
        self.current = max(sessions, default="")
        # The sessions whose files have been written to since the last `checkpoint`.
        self._unsynced: set[str] = set()
        self._disk = disk
        self._file: File | None = None
        self._partial_chunks: dict[str, _PartialChunk] = {}
        # The complete chunks that are not in the file yet, oldest first, each with its user.
        self._waiting: deque[tuple[str, MessageRun]] = deque()
        self._waiting_bytes = 0

    def has(self, session: str) -> bool:
        return session in self.sessions

    def next_sequence(self, session: str, user: str) -> int:
        """Returns the sequence number that the user's next report in that session will have."""
        index = self.sessions[session].users.get(user)
        unstored = sum(run.count for run in self._unstored(session, user))
        return 1 + (index.stored if index else 0) + unstored

    def read(self, session: str, user: str, sequence: int) -> MessageRun:
        """Returns up to one chunk of the user's reports, starting at `sequence`.

        The run is empty only at the end of the stream. Raises StorageError if the file is damaged.
        """
        index = self.sessions[session].users.get(user) or StreamIndex()
        if sequence > index.stored:
            skipped = sequence - index.stored - 1
            for run in self._unstored(session, user):
                if skipped < run.count:
                    return _skip(run, skipped)
                skipped -= run.count
            return MessageRun(0, b"")
        firsts = index.first_sequences
        at = bisect_right(firsts, sequence) - 1
        next_first = firsts[at + 1] if at + 1 < len(firsts) else index.stored + 1
        with closing(self._disk.open(name_of(session))) as file:
            data = framing.read_frame(file, index.offsets[at], self.sessions[session].size)
        return _skip(
            MessageRun(next_first - firsts[at], data),
            sequence - firsts[at],
        )

    def add(self, batch: Batch) -> None:
        """Adds a batch's reports. The caller must then call `store_some` until it returns False."""
        while self._waiting_bytes > _MAX_WAITING_BYTES:
            self._store_oldest()
        for session_batch in batch.sessions:
            if session_batch.session != self.current:
                self._begin_session(session_batch.session)
            for user, runs in session_batch.reports.items():
                for run in runs:
                    self._extend(user, run)

    def store_some(self) -> bool:
        """Writes a limited amount of the waiting chunks, and returns whether more are waiting."""
        target_bytes = self._waiting_bytes - _BYTES_PER_STEP
        while self._waiting and self._waiting_bytes > target_bytes:
            self._store_oldest()
        return bool(self._waiting)

    def checkpoint(self) -> list[str]:
        """Writes every report to its file, so that the index in `sessions` covers them all.

        Returns the files that must be synced before a snapshot may rely on that index.
        """
        self._store_all()
        names = [name_of(session) for session in sorted(self._unsynced)]
        self._unsynced.clear()
        return names

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _begin_session(self, session: str) -> None:
        self._store_all()
        self.close()
        self.current = session
        self.sessions[session] = SessionIndex()
        if len(self.sessions) > KEPT_SESSIONS:
            del self.sessions[min(self.sessions)]

    def _unstored(self, session: str, user: str) -> Iterator[MessageRun]:
        """Yields the user's reports that are still in memory, oldest first."""
        if session == self.current:
            yield from (run for owner, run in self._waiting if owner == user)
            if partial := self._partial_chunks.get(user):
                yield MessageRun(partial.count, bytes(partial.data))

    def _extend(self, user: str, run: MessageRun) -> None:
        partial = self._partial_chunks.get(user)
        if partial is None:
            if len(run.data) >= _CHUNK_BYTES:
                self._queue(user, run)
                return
            partial = self._partial_chunks[user] = _PartialChunk()
        partial.count += run.count
        partial.data += run.data
        if len(partial.data) >= _CHUNK_BYTES:
            self._finish_chunk(user)

    def _finish_chunk(self, user: str) -> None:
        partial = self._partial_chunks.pop(user)
        self._queue(user, MessageRun(partial.count, bytes(partial.data)))

    def _queue(self, user: str, chunk: MessageRun) -> None:
        self._waiting.append((user, chunk))
        self._waiting_bytes += len(chunk.data)

    def _store_all(self) -> None:
        for user in list(self._partial_chunks):
            self._finish_chunk(user)
        while self._waiting:
            self._store_oldest()

    def _store_oldest(self) -> None:
        session = self.sessions[self.current]
        user, chunk = self._waiting[0]
        self._append(session, framing.frame_header(chunk.data) + chunk.data)
        self._waiting.popleft()
        self._waiting_bytes -= len(chunk.data)
        index = session.users.setdefault(user, StreamIndex())
        index.first_sequences.append(index.stored + 1)
        index.offsets.append(session.size)
        index.stored += chunk.count
        session.size += framing.HEADER_BYTES + len(chunk.data)
        self._unsynced.add(self.current)

    def _append(self, session: SessionIndex, frame: bytes) -> None:
        """Appends a frame to the current session's file.

        If the write fails, the chunk stays in memory, so connections can read it until the server
        stops.
        """
        try:
            if self._file is None:
                self._file = self._disk.open(name_of(self.current), write=True)
                self._file.truncate(session.size)
                if not session.size:
                    self._file.append(framing.file_header(_KIND))
                    session.size = framing.HEADER_BYTES
            self._file.append(frame)
        except StorageError:
            self.close()
            raise


class SessionStreams:
    """Reads one session's streams, even after `streams` has dropped that session as too old."""

    def __init__(self, disk: Disk, streams: ReportStreams, name: str, index: SessionIndex) -> None:
        self._streams = streams
        self._past = ReportStreams(disk, {name: index})
        self._name = name

    def count(self, user: str) -> int:
        """Returns the number of reports that the user has in this session."""
        return self._source().next_sequence(self._name, user) - 1

    def payloads(self, user: str) -> Iterator[bytes]:
        """Yields each of the user's encoded reports, without its packet framing."""
        sequence = 1
        while (run := self._source().read(self._name, user, sequence)).count:
            sequence += run.count
            for _, payload in soup.split(run.data)[0]:
                yield payload

    def _source(self) -> ReportStreams:
        return self._streams if self._streams.has(self._name) else self._past


def _skip(run: MessageRun, packets: int) -> MessageRun:
    """Returns the run without its first `packets` packets."""
    deframer = Deframer()
    deframer.feed(run.data)
    for _ in range(packets):
        deframer.skip()
    return MessageRun(run.count - packets, deframer.rest())
