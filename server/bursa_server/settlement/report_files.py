"""Reads and writes the reports' files. Each is whole, or as it was, even after a crash."""

import csv
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import count, islice
from typing import Final, NamedTuple

from bursa_server.errors import StorageError
from bursa_server.runtime import disk as files
from bursa_server.runtime.disk import Disk
from bursa_server.settlement.cells import PLAIN

_LINES_A_WRITE: Final = 2000
_COPY_BYTES: Final = 1 << 20

log = logging.getLogger("bursa.settlement")


class ReportLine(NamedTuple):
    text: str
    cells: list[str]


class ReportFiles:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk

    def read(self, name: str, columns: tuple[str, ...]) -> list[ReportLine]:
        """A file that someone has saved in another form is set aside, and counts as empty."""
        names = self._disk.names(name.partition("/")[0])
        if name not in names:
            return []
        with suppress(ValueError, csv.Error):
            header, *texts, end = files.read_whole(self._disk, name).decode().split("\r\n")
            rows = zip(texts, csv.reader(texts, strict=True), strict=True)
            lines = [ReportLine(f"{text}\r\n", cells) for text, cells in rows]
            is_even = all(len(line.cells) == len(columns) for line in lines)
            if header == ",".join(columns) and is_even and not end:
                return lines
        spare = next(each for n in count(1) if (each := f"{name}.{n}") not in names)
        files.install(self._disk, name, spare)
        log.warning("a report is not as the server wrote it", extra={"kept_as": spare})
        return []

    def write(self, name: str, columns: tuple[str, ...], lines: Iterable[str]) -> None:
        def pieces() -> Iterator[bytes]:
            yield PLAIN.header(columns).encode()
            rest = iter(lines)
            while some := list(islice(rest, _LINES_A_WRITE)):
                yield "".join(some).encode()

        self._put(name, pieces())

    def copy(self, source: str, target: str) -> None:
        """Not a renaming, since the reports' folder may be on another disk."""
        with closing(self._disk.open(source)) as file:
            offsets = range(0, file.size(), _COPY_BYTES)
            self._put(target, (file.read(offset, _COPY_BYTES) for offset in offsets))

    def size(self, name: str) -> int:
        with closing(self._disk.open(name)) as file:
            return file.size()

    def sweep(self, folder: str) -> None:
        """Removes what a crash left half written."""
        for name in self._disk.names(folder):
            if name.endswith(".tmp") and ".csv." in name:
                self._disk.remove(name)

    def _put(self, name: str, pieces: Iterable[bytes]) -> None:
        # The helper of a server that was killed may still be writing the same report.
        temporary = f"{name}.{os.getpid()}.tmp"
        try:
            with closing(self._disk.open(temporary, write=True)) as file:
                file.truncate(0)
                for piece in pieces:
                    file.append(piece)
                file.sync()
            files.install(self._disk, temporary, name)
        except StorageError:
            # It may be what filled the disk, which the journal needs more.
            with suppress(StorageError):
                self._disk.remove(temporary)
            raise
