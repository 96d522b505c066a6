"""Each user's numbered reports, kept as the very packets that were sent.

They go to one file a session, so memory does not grow with the day. The journal can make them
again, so they are synced only with a snapshot, and recovery cuts them back to what it covers.

One command can make many megabytes of reports. Those are stored a little at a time, after the
answers of that commit have left.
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
_BYTES_AT_ONCE: Final = 2 << 20
# Of earlier commits. Past it they are stored before anything else happens.
_MAX_WAITING_BYTES: Final = 8 << 20


@stable_name("StreamIndex")
class StreamIndex(msgspec.Struct):
    """The first sequence number and file offset of each of a user's chunks."""

    stored: int = 0
    firsts: list[int] = msgspec.field(default_factory=list)
    offsets: list[int] = msgspec.field(default_factory=list)


@stable_name("SessionIndex")
class SessionIndex(msgspec.Struct):
    size: int = 0
    users: dict[str, StreamIndex] = msgspec.field(default_factory=dict)


class _Tail:
    """The reports that do not fill a chunk yet."""

    def __init__(self) -> None:
        self.count = 0
        self.data = bytearray()


def name_of(session: str) -> str:
    return f"{FOLDER}/{session}.dat"


def check(disk: Disk, session: str, index: SessionIndex) -> None:
    """Reads all that the index covers. Raises StorageError at the first damage."""
    if index.size:
        with closing(disk.open(name_of(session))) as file:
            for _ in framing.frames(file, _KIND, index.size):
                pass


class Streams:
    def __init__(self, disk: Disk, sessions: dict[str, SessionIndex]) -> None:
        self.sessions = sessions
        self.current = max(sessions, default="")
        # Sessions written to since `checkpoint`.
        self._unsynced: set[str] = set()
        self._disk = disk
        self._file: File | None = None
        self._tails: dict[str, _Tail] = {}
        # Whole chunks that are not in the file yet, oldest first, each with its user.
        self._waiting: deque[tuple[str, MessageRun]] = deque()
        self._waiting_bytes = 0

    def has(self, session: str) -> bool:
        return session in self.sessions

    def next_sequence(self, session: str, user: str) -> int:
        index = self.sessions[session].users.get(user)
        unstored = sum(run.count for run in self._unstored(session, user))
        return 1 + (index.stored if index else 0) + unstored

    def read(self, session: str, user: str, sequence: int) -> MessageRun:
        """Some of the reports from `sequence` on; none only if there are no more."""
        index = self.sessions[session].users.get(user) or StreamIndex()
        if sequence > index.stored:
            skipped = sequence - index.stored - 1
            for run in self._unstored(session, user):
                if skipped < run.count:
                    return _skip(run, skipped)
                skipped -= run.count
            return MessageRun(0, b"")
        at = bisect_right(index.firsts, sequence) - 1
        following = index.firsts[at + 1] if at + 1 < len(index.firsts) else index.stored + 1
        with closing(self._disk.open(name_of(session))) as file:
            data = framing.read_frame(file, index.offsets[at], self.sessions[session].size)
        return _skip(MessageRun(following - index.firsts[at], data), sequence - index.firsts[at])

    def add(self, batch: Batch) -> None:
        """Follow it with `store_some`, until that has no more."""
        while self._waiting_bytes > _MAX_WAITING_BYTES:
            self._store_oldest()
        for page in batch.sessions:
            if page.session != self.current:
                self._begin(page.session)
            for user, runs in page.reports.items():
                for run in runs:
                    self._extend(user, run)

    def store_some(self) -> bool:
        """Returns whether more chunks are waiting."""
        enough = self._waiting_bytes - _BYTES_AT_ONCE
        while self._waiting and self._waiting_bytes > enough:
            self._store_oldest()
        return bool(self._waiting)

    def checkpoint(self) -> list[str]:
        """Makes `sessions` cover everything. Returns the files to sync before relying on that."""
        self._store_all()
        names = [name_of(session) for session in sorted(self._unsynced)]
        self._unsynced.clear()
        return names

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _begin(self, session: str) -> None:
        self._store_all()
        self.close()
        self.current = session
        self.sessions[session] = SessionIndex()
        if len(self.sessions) > KEPT_SESSIONS:
            del self.sessions[min(self.sessions)]

    def _unstored(self, session: str, user: str) -> Iterator[MessageRun]:
        if session == self.current:
            yield from (run for owner, run in self._waiting if owner == user)
            if tail := self._tails.get(user):
                yield MessageRun(tail.count, bytes(tail.data))

    def _extend(self, user: str, run: MessageRun) -> None:
        tail = self._tails.get(user)
        if tail is None:
            if len(run.data) >= _CHUNK_BYTES:
                self._queue(user, run)
                return
            tail = self._tails[user] = _Tail()
        tail.count += run.count
        tail.data += run.data
        if len(tail.data) >= _CHUNK_BYTES:
            self._end_tail(user)

    def _end_tail(self, user: str) -> None:
        tail = self._tails.pop(user)
        self._queue(user, MessageRun(tail.count, bytes(tail.data)))

    def _queue(self, user: str, chunk: MessageRun) -> None:
        self._waiting.append((user, chunk))
        self._waiting_bytes += len(chunk.data)

    def _store_all(self) -> None:
        for user in list(self._tails):
            self._end_tail(user)
        while self._waiting:
            self._store_oldest()

    def _store_oldest(self) -> None:
        session = self.sessions[self.current]
        user, chunk = self._waiting[0]
        self._append(session, framing.frame_header(chunk.data) + chunk.data)
        self._waiting.popleft()
        self._waiting_bytes -= len(chunk.data)
        index = session.users.setdefault(user, StreamIndex())
        index.firsts.append(index.stored + 1)
        index.offsets.append(session.size)
        index.stored += chunk.count
        session.size += framing.HEADER_BYTES + len(chunk.data)
        self._unsynced.add(self.current)

    def _append(self, session: SessionIndex, frame: bytes) -> None:
        """A failure loses nothing: connections read on until the server has stopped."""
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
    """One session's streams. It can be read after `streams` has let go of that session."""

    def __init__(self, disk: Disk, streams: Streams, name: str, index: SessionIndex) -> None:
        self._streams = streams
        self._past = Streams(disk, {name: index})
        self._name = name

    def count(self, user: str) -> int:
        return self._source().next_sequence(self._name, user) - 1

    def payloads(self, user: str) -> Iterator[bytes]:
        sequence = 1
        while (run := self._source().read(self._name, user, sequence)).count:
            sequence += run.count
            for _, payload in soup.split(run.data)[0]:
                yield payload

    def _source(self) -> Streams:
        return self._streams if self._streams.has(self._name) else self._past


def _skip(run: MessageRun, packets: int) -> MessageRun:
    deframer = Deframer()
    deframer.feed(run.data)
    for _ in range(packets):
        deframer.skip()
    return MessageRun(run.count - packets, deframer.rest())
