"""The local journal: records appended to segment files, each named for its first record."""

import logging
import re
from collections.abc import Iterator
from contextlib import closing
from typing import Final, NamedTuple

from bursa_server.errors import StorageError
from bursa_server.journal import framing
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk, File

FOLDER: Final = "journal"
_KIND: Final = b"BURSAJNL"

log = logging.getLogger("bursa.journal")


class Entry(NamedTuple):
    """A record, and where it was found."""

    source: str
    offset: int
    record: bytes


class TornTail(NamedTuple):
    file: str
    offset: int
    size: int


def name_of(first: int) -> str:
    return f"{FOLDER}/{first:020}.log"


def firsts(disk: Disk) -> list[int]:
    """The index of each segment's first record."""
    found = (re.fullmatch(rf"{FOLDER}/(\d{{20}})\.log", name) for name in disk.names(FOLDER))
    return [int(match[1]) for match in found if match]


def check(disk: Disk, first: int) -> None:
    """Reads a finished segment without replaying it. Raises StorageError at the first damage."""
    with closing(disk.open(name_of(first))) as file:
        for _ in framing.frames(file, _KIND, file.size()):
            pass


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
        # Where the last record that was read starts.
        self._last_offset = 0

    def read(self, after: int) -> Iterator[Entry]:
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

    def _read_segment(self, first: int, is_last: bool) -> Iterator[Entry]:
        with closing(self._disk.open(name_of(first))) as file:
            end = self._last_offset = file.size()
            try:
                for offset, body in framing.frames(file, _KIND, end):
                    self._last_offset = offset
                    yield Entry(file.name, offset, body.removesuffix(framing.RECORD_END))
            except framing.DamageError as damage:
                if not is_last or not framing.is_torn(file, damage.offset, end):
                    raise
                self.torn = TornTail(file.name, damage.offset, end - damage.offset)

    def open_for_writing(self) -> None:
        """Follows `read`."""
        segments = firsts(self._disk)
        if not segments:
            self.roll(1)
            return
        self._first = segments[-1]
        self._file = self._disk.open(name_of(self._first), write=True)
        if self.torn is not None:
            self._file.truncate(self.torn.offset)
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
        try:
            file.append(framing.frame_header(body) + body)
            if self._sync:
                file.sync()
        except StorageError as error:
            self._failure = error
            self.close()
            raise

    def roll(self, first: int) -> list[str]:
        """Starts a segment. Returns the files to sync before a snapshot may rely on it."""
        if first == self._first:
            return []
        name, earlier = name_of(first), name_of(self._first)
        is_first = self._file is None
        self.close()
        synced = self._sync or is_first
        try:
            self._create(name, synced)
            self._file = self._disk.open(name, write=True)
        except StorageError as error:
            self._failure = error
            raise
        self._first = first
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
            file.close()
