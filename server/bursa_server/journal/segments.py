"""The local journal, which is a write-ahead log in a series of segment files.

Each segment is named after the index of its first record. A sync that makes a file longer must also
store the new size, which costs the file system a second disk write. Space is therefore preallocated
at the end of the segment, and records are written over it.
"""

import logging
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Final, NamedTuple

from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk, File

FOLDER: Final = "journal"
_KIND: Final = b"BURSAJNL"
_PREALLOCATION_BYTES: Final = 256 << 10
# Preallocated space is written twice. For a longer frame, that costs more than it saves.
_MAX_PREALLOCATED_FRAME_BYTES: Final = 32 << 10

log = logging.getLogger("bursa.journal")


class SegmentEntry(NamedTuple):
    """An encoded record, with the file and the offset at which it was found."""

    source: str
    offset: int
    record: bytes


class TornTail(NamedTuple):
    """The location and size of an unfinished write at the end of the journal."""

    file: str
    offset: int
    size: int


class _TornWriteError(framing.DamageError):
    """A segment ends in an unfinished write, which is damage unless it is the last segment."""

    def __init__(self, file: File, offset: int, end: int) -> None:
        super().__init__(file.name, offset, "a frame is incomplete")
        self.tail = TornTail(file.name, offset, end - offset)


def name_of(first: int) -> str:
    """Returns the file name of the segment whose first record has the index `first`."""
    return f"{FOLDER}/{first:020}.log"


def first_indexes(disk: Disk) -> list[int]:
    """Returns the index of each segment's first record, in ascending order."""
    return files.numbered(disk, FOLDER, ".log")


def check(disk: Disk, first: int) -> None:
    """Reads a finished segment without replaying it. Raises StorageError at the first damage."""
    with closing(disk.open(name_of(first))) as file:
        for _ in _frames(file):
            pass


def _frames(file: File) -> Iterator[tuple[int, bytes]]:
    """Yields the offset and body of each frame, and stops at the preallocated space."""
    framing.check_header(file, _KIND)
    offset, end = framing.HEADER_BYTES, file.size()
    while offset < end:
        try:
            body = framing.read_frame(file, offset, end)
        except framing.DamageError:
            if framing.is_filler(file, offset, end):
                return
            if framing.is_torn(file, offset, end):
                raise _TornWriteError(file, offset, end) from None
            # A running server may have written this frame since we first tried to read it.
            body = framing.read_frame(file, offset, file.size())
        yield offset, body
        offset += framing.HEADER_BYTES + len(body)


class LocalJournal:
    """Reads the journal's records, and appends new ones.

    A new segment starts after each snapshot, so recovery only ever reads whole segments. If `sync`
    is false, appended records are not synced, and a power cut can lose them.
    """

    def __init__(self, disk: Disk, sync: bool = True) -> None:
        self.torn: TornTail | None = None
        self._disk = disk
        self._sync = sync
        self._file: File | None = None
        # The index of the first record in the open segment.
        self._first = 0
        # The error that ended writing. Any later commit raises it again, to report the real cause.
        self._failure: StorageError | None = None
        # `_last_offset` is the start of the last record that was read. `_end` is the end of the
        # records, and `_size` is the end of the file, including its preallocated space.
        self._last_offset = self._end = self._size = 0

    def read(self, after: int) -> Iterator[SegmentEntry]:
        """Yields the records after the index `after`, which must be 0 or the index of a snapshot.

        It changes no file. A torn write at the end of the journal is reported in `torn`. Any other
        damage, or a missing segment, raises StorageError.
        """
        self.torn = None
        segments = [first for first in first_indexes(self._disk) if first > after]
        expected = after + 1
        if after and not segments:
            raise StorageError(f"{name_of(expected)} is missing")
        for first in segments:
            if first != expected:
                raise StorageError(
                    f"record {expected} is missing: the journal continues at {name_of(first)}"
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
            except _TornWriteError as error:
                if not is_last:
                    raise
                self.torn = error.tail

    def open_for_writing(self) -> None:
        """Removes any torn write and prepares to append. `read` must have run to its end first."""
        segments = first_indexes(self._disk)
        if not segments:
            self.roll(1)
            return
        self._first = segments[-1]
        self._file = self._disk.open(name_of(self._first), write=True)
        self._size = self._file.size()
        self._trim_to_records(self._file)
        if self.torn is not None:
            log.warning(
                "removed a torn tail, which was never acknowledged",
                extra=self.torn._asdict(),
            )
        # The last record may have been read from the page cache only, and clients are about to see
        # its answers. If its sync failed in the last run, the kernel considers it written and would
        # skip it in another sync, so it is written again first.
        self._file.rewrite(self._last_offset)
        self._file.sync()
        self._disk.sync_folder(FOLDER)
        self._disk.sync_folder(".")

    async def append(self, record: bytes) -> None:
        """Writes a record and syncs it. After a StorageError, every later call fails too.

        This blocks the event loop on purpose, while the next batch of requests collects in the
        sockets. Using a thread would add latency to a single request, and would gain nothing under
        load.
        """
        file = self._file
        if file is None:
            raise self._failure or StorageError(f"{name_of(self._first)} is not open for writing")
        body = record + framing.RECORD_END
        frame = framing.frame_header(body) + body
        try:
            if self._sync:
                self._write_and_sync(file, frame)
            else:
                file.append(frame)
        except StorageError as error:
            self._failure = error
            self.close()
            raise

    def _write_and_sync(self, file: File, frame: bytes) -> None:
        end = self._end + len(frame)
        if end > self._size and len(frame) <= _MAX_PREALLOCATED_FRAME_BYTES:
            size = end + -end % _PREALLOCATION_BYTES
            file.write_at(self._size, framing.FILLER * (size - self._size))
            # The filler is synced first, so that after a power cut each sector holds either filler
            # or part of the record.
            file.sync()
            self._size = size
        file.write_at(self._end, frame)
        file.sync()
        self._end, self._size = end, max(end, self._size)

    def _trim_to_records(self, file: File) -> None:
        if self._size > self._end:
            file.truncate(self._end)
            self._size = self._end

    def roll(self, first: int) -> list[str]:
        """Starts a new segment whose first record will have the index `first`.

        Returns the files that must be synced before a snapshot may rely on them.
        """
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
        # A sync here could have to wait for all the data written since the last one.
        with closing(self._disk.open(f"{name}.tmp", write=True)) as file:
            file.truncate(0)
            file.append(framing.file_header(_KIND))
        self._disk.rename(f"{name}.tmp", name)

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            # Failing to trim is harmless. After a failed write the file is left as it is, so that
            # recovery can examine it.
            with closing(file), suppress(StorageError):
                if self._failure is None:
                    self._trim_to_records(file)
