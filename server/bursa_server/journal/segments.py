"""The local journal: records appended to segment files, each named for its first record.

A sync that makes a file longer must also store its new size, which takes the file system a second
trip to the disk. So a segment is given room ahead of its records, and they are written over that.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Final, NamedTuple

from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk, File

FOLDER: Final = "journal"
_KIND: Final = b"BURSAJNL"
_ROOM_BYTES: Final = 256 << 10
# Room is written twice, and for a record longer than this that costs more than it saves.
_SHORT_BYTES: Final = 32 << 10

log = logging.getLogger("bursa.journal")


class SegmentEntry(NamedTuple):
    """A record, and where it was found."""

    source: str
    offset: int
    record: bytes


class TornTail(NamedTuple):
    file: str
    offset: int
    size: int


class _TornError(framing.DamageError):
    """Anywhere but at the journal's end, it is damage like any other."""

    def __init__(self, file: File, offset: int, end: int) -> None:
        super().__init__(file.name, offset, "a frame is not whole")
        self.tail = TornTail(file.name, offset, end - offset)


def name_of(first: int) -> str:
    return f"{FOLDER}/{first:020}.log"


def firsts(disk: Disk) -> list[int]:
    """The index of each segment's first record."""
    found = (re.fullmatch(rf"{FOLDER}/(\d{{20}})\.log", name) for name in disk.names(FOLDER))
    return [int(match[1]) for match in found if match]


def check(disk: Disk, first: int) -> None:
    """Reads a finished segment without replaying it. Raises StorageError at the first damage."""
    with closing(disk.open(name_of(first))) as file:
        for _ in _frames(file):
            pass


def _frames(file: File) -> Iterator[tuple[int, bytes]]:
    """The offset and body of each, up to the room."""
    framing.check_header(file, _KIND)
    offset, end = framing.HEADER_BYTES, file.size()
    while offset < end:
        try:
            body = framing.read_frame(file, offset, end)
        except framing.DamageError:
            if framing.is_room(file, offset, end):
                return
            if framing.is_torn(file, offset, end):
                raise _TornError(file, offset, end) from None
            # It was room a moment ago, if a server is writing while we read.
            body = framing.read_frame(file, offset, file.size())
        yield offset, body
        offset += framing.HEADER_BYTES + len(body)


class Segments:
    """A segment starts after each snapshot, so recovery reads whole segments only."""

    def __init__(self, disk: Disk, sync: bool = True) -> None:
        self.torn: TornTail | None = None
        self._disk = disk
        self._sync = sync
        self._file: File | None = None
        self._first = 0
        # What ended writing. A commit that comes before the server has stopped names it too.
        self._failure: StorageError | None = None
        # Where the last record that was read starts, where the records end, and the room.
        self._last_offset = self._end = self._size = 0

    def read(self, after: int) -> Iterator[SegmentEntry]:
        """The records after index `after`. It changes nothing; a torn tail is left in `torn`."""
        self.torn = None
        segments = [first for first in firsts(self._disk) if first > after]
        expected = after + 1
        if after and not segments:
            raise StorageError(f"{name_of(expected)} is missing")
        for first in segments:
            if first != expected:
                raise StorageError(
                    f"record {expected} is missing: the journal goes on at {name_of(first)}"
                )
            for entry in self._read_segment(first, is_last=first == segments[-1]):
                expected += 1
                yield entry

    def _read_segment(self, first: int, is_last: bool) -> Iterator[SegmentEntry]:
        with closing(self._disk.open(name_of(first))) as file:
            self._last_offset = self._end = framing.HEADER_BYTES
            try:
                for offset, body in _frames(file):
                    self._last_offset, self._end = offset, offset + framing.HEADER_BYTES + len(body)
                    yield SegmentEntry(file.name, offset, body.removesuffix(framing.RECORD_END))
            except _TornError as error:
                if not is_last:
                    raise
                self.torn = error.tail

    def open_for_writing(self) -> None:
        """Follows `read`."""
        segments = firsts(self._disk)
        if not segments:
            self.roll(1)
            return
        self._first = segments[-1]
        self._file = self._disk.open(name_of(self._first), write=True)
        self._size = self._file.size()
        self._give_up_room(self._file)
        if self.torn is not None:
            log.warning("cut off a torn tail, which was never answered", extra=self.torn._asdict())
        # The last record may have been read back from memory alone, and will now be answered.
        # If its sync failed, the kernel takes it for written, and another sync would skip it.
        self._file.rewrite(self._last_offset)
        self._file.sync()
        self._disk.sync_folder(FOLDER)
        self._disk.sync_folder(".")

    async def append(self, record: bytes) -> None:
        """Blocks the loop on purpose: the next batch gathers in the sockets meanwhile. A thread
        costs a lone request time, and gains none under load. A failure is never retried."""
        file = self._file
        if file is None:
            raise self._failure or StorageError(f"{name_of(self._first)} is closed to writing")
        body = record + framing.RECORD_END
        frame = framing.frame_header(body) + body
        try:
            if self._sync:
                self._store(file, frame)
            else:
                file.append(frame)
        except StorageError as error:
            self._failure = error
            self.close()
            raise

    def _store(self, file: File, frame: bytes) -> None:
        end = self._end + len(frame)
        if end > self._size and len(frame) <= _SHORT_BYTES:
            size = end + -end % _ROOM_BYTES
            file.write_at(self._size, framing.FILLER * (size - self._size))
            # First, so that after a power cut each of its sectors is filler or the record's.
            file.sync()
            self._size = size
        file.write_at(self._end, frame)
        file.sync()
        self._end, self._size = end, max(end, self._size)

    def _give_up_room(self, file: File) -> None:
        if self._size > self._end:
            file.truncate(self._end)
            self._size = self._end

    def roll(self, first: int) -> list[str]:
        """Starts a segment. Returns the files to sync before a snapshot may rely on it."""
        if first == self._first:
            return []
        name, earlier = name_of(first), name_of(self._first)
        synced = self._sync or self._file is None
        self.close()
        try:
            self._create(name, synced)
            self._file = self._disk.open(name, write=True)
        except StorageError as error:
            self._failure = error
            raise
        self._first = first
        self._end = self._size = framing.HEADER_BYTES
        return [] if synced else [earlier, name]

    def _create(self, name: str, synced: bool) -> None:
        if synced:
            files.replace(self._disk, name, framing.file_header(_KIND))
            return
        # Any sync here could wait for all that has gathered since the last one.
        with closing(self._disk.open(f"{name}.tmp", write=True)) as file:
            file.truncate(0)
            file.append(framing.file_header(_KIND))
        self._disk.rename(f"{name}.tmp", name)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            # Room does no harm, and a write that failed is left for recovery to judge.
            with closing(file), suppress(StorageError):
                if self._failure is None:
                    self._give_up_room(file)
