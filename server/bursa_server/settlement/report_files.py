"""Reads and writes report files. After a crash, each file is either complete or unchanged."""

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

_LINES_PER_WRITE: Final = 2000
_COPY_BYTES: Final = 1 << 20

log = logging.getLogger("bursa.settlement")


class ReportLine(NamedTuple):
    """One line of a report, both as its original text and as parsed cells."""

    text: str
    cells: list[str]


class ReportFiles:
    """Gives access to the report files in a data directory. A name includes its folder."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk

    def read(
        self, name: str, columns: tuple[str, ...], defaults: dict[str, str] | None = None
    ) -> list[ReportLine]:
        """Returns the lines after a file's header, or an empty list if there is no such file.

        If someone has saved the file in another format, it is renamed to `NAME.1` or the next free
        number, and counts as empty. `defaults` has the last columns, and the cells that stand for
        them in a file of an earlier release.
        """
        names = self._disk.names(name.partition("/")[0])
        if name not in names:
            return []
        with suppress(ValueError, csv.Error):
            header, *texts, end = files.read_whole(self._disk, name).decode().split("\r\n")
            if defaults and ",".join([header, *defaults]) == ",".join(columns):
                header = ",".join(columns)
                texts = [",".join([text, *defaults.values()]) for text in texts]
            rows = zip(texts, csv.reader(texts, strict=True), strict=True)
            lines = [ReportLine(f"{text}\r\n", cells) for text, cells in rows]
            has_all_columns = all(len(line.cells) == len(columns) for line in lines)
            if header == ",".join(columns) and has_all_columns and not end:
                return lines
        kept_as = next(new for n in count(1) if (new := f"{name}.{n}") not in names)
        files.install(self._disk, name, kept_as)
        log.warning(
            "a report was changed outside the server, so it was renamed", extra={"kept_as": kept_as}
        )
        return []

    def write(self, name: str, columns: tuple[str, ...], lines: Iterable[str]) -> None:
        """Replaces a file atomically with a header and `lines`."""

        def pieces() -> Iterator[bytes]:
            yield PLAIN.header(columns).encode()
            remaining = iter(lines)
            while chunk := list(islice(remaining, _LINES_PER_WRITE)):
                yield "".join(chunk).encode()

        self._replace(name, pieces())

    def copy(self, source: str, target: str) -> None:
        """Copies a file. Renaming it would not work if the reports' folder is on another disk."""
        with closing(self._disk.open(source)) as file:
            offsets = range(0, file.size(), _COPY_BYTES)
            self._replace(target, (file.read(offset, _COPY_BYTES) for offset in offsets))

    def size(self, name: str) -> int:
        """Returns a file's size, or 0 if there is no such file."""
        if name not in self._disk.names(name.partition("/")[0]):
            return 0
        with closing(self._disk.open(name)) as file:
            return file.size()

    def remove_temporary_files(self, folder: str) -> None:
        """Removes the temporary files that a crash left behind."""
        for name in self._disk.names(folder):
            if name.endswith(".tmp") and ".csv." in name:
                self._disk.remove(name)

    def _replace(self, name: str, pieces: Iterable[bytes]) -> None:
        # The name includes the process id, because the forked child of a killed server may still be
        # writing the same report.
        temporary = f"{name}.{os.getpid()}.tmp"
        try:
            with closing(self._disk.open(temporary, write=True)) as file:
                file.truncate(0)
                for piece in pieces:
                    file.append(piece)
                file.sync()
            files.install(self._disk, temporary, name)
        except StorageError:
            # This file may be what filled the disk, and the journal needs the space more.
            with suppress(StorageError):
                self._disk.remove(temporary)
            raise
