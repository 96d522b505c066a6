"""Opens a download, which may be a plain file, a compressed file or a zip archive of such files."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Final, NamedTuple

from bursa_server.errors import InputError
from bursa_server.reading import compression, textfile

MAX_MEMBERS: Final = 1000
_ZIP_MAGIC: Final = (b"PK\x03\x04", b"PK\x05\x06")
# Folders, hidden files, and what vendors pack beside their data.
_NOT_DATA: Final = re.compile(
    r"/$|(^|/)\.|\.(json|md|pdf|checksum)$|readme|symbology\.csv$|_orderbook_\d+\.csv$", re.I
)
# The decompressors of other methods cannot limit the size of their output.
_METHODS: Final = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ZIP_ERRORS: Final = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class DataFile(NamedTuple):
    """One file of a download. Each call of `read` yields its uncompressed bytes from the start."""

    name: str
    read: Callable[[], Iterator[bytes]]


def is_packed(start: bytes) -> bool:
    """Returns whether a download that starts with these bytes is compressed or an archive."""
    return start.startswith((*_ZIP_MAGIC, *compression.MAGICS))


def data_files(download: Path | bytes, name: str, limit: int) -> list[DataFile]:
    """Returns the data files in a download, which is a regular file or its contents.

    A file is open only while it is being read, and may have `limit` bytes. This function and
    `DataFile.read` raise InputError if the download is damaged or exceeds a limit.
    """

    def read_plain() -> Iterator[bytes]:
        if isinstance(download, bytes):
            return iter([download])
        return textfile.read_chunks(download, limit)

    def open_zip() -> zipfile.ZipFile:
        return zipfile.ZipFile(download if isinstance(download, Path) else BytesIO(download))

    def read_member(member: zipfile.ZipInfo) -> Iterator[bytes]:
        try:
            if member.compress_type not in _METHODS or member.flag_bits & 1:
                raise ValueError("it has a password, or is not compressed with Deflate")
            with open_zip() as archive, archive.open(member) as file:
                yield from iter(partial(file.read, textfile.CHUNK_BYTES), b"")
        except _ZIP_ERRORS as error:
            raise InputError(f"{name}: the zip archive cannot be read: {error}") from None

    def unpacked(file_name: str, read: Callable[[], Iterator[bytes]]) -> DataFile:
        return DataFile(file_name, lambda: compression.unpack(read(), file_name, limit))

    if not next(read_plain(), b"").startswith(_ZIP_MAGIC):
        return [unpacked(name, read_plain)]
    try:
        with open_zip() as archive:
            members = [m for m in archive.infolist() if not _NOT_DATA.search(m.filename)]
    except _ZIP_ERRORS as error:
        raise InputError(f"{name}: the zip archive cannot be read: {error}") from None
    if any(member.filename == "xl/workbook.xml" for member in members):
        raise InputError(f"{name}: it is an Excel workbook: save the data as CSV")
    if not 0 < len(members) <= MAX_MEMBERS:
        raise InputError(
            f"{name}: the zip archive must have 1 to {MAX_MEMBERS:,} data files, "
            f"not {len(members):,}"
        )
    return [unpacked(f"{name}/{m.filename}", partial(read_member, m)) for m in members]
