"""The format that all binary files in a data directory share: a header, then checksummed frames.

    header   8 bytes that name the kind of file, u32 format version, u32 CRC of those fields
    frame    4 marker bytes, u32 size, u32 CRC of the body, u32 CRC of those fields, the body

A journal segment may end in preallocated space, which holds filler bytes until frames are written
over it. See guarantees.md#stored-formats.
"""

import struct
from collections.abc import Iterator
from typing import Final
from zlib import crc32

from bursa_server.errors import StorageError
from bursa_server.runtime.disk import File

FORMAT_VERSION: Final = 1
HEADER_BYTES: Final = 16

# 0xC1 is not a MessagePack type marker, and it never occurs in UTF-8.
_MARKER: Final = b"\xc1BRS"
# The body of each journal frame ends with these bytes, which show that the write was completed.
RECORD_END: Final = b"\xc1END"
# The filler is not zero, so that a sector that was never written differs from one that a failing
# disk has wiped.
FILLER: Final = b"\xfe"
_FILE_HEADER: Final = struct.Struct(">8sI")
_FRAME_HEADER: Final = struct.Struct(">4sII")
_SECTOR_BYTES: Final = 512
_SCAN_BYTES: Final = 1 << 20


class DamageError(StorageError):
    """A stored file is corrupt at a known offset."""

    def __init__(self, file: str, offset: int, problem: str) -> None:
        super().__init__(f"{file}: offset {offset}: {problem}")
        self.offset = offset


def file_header(kind: bytes) -> bytes:
    return _with_crc(_FILE_HEADER.pack(kind, FORMAT_VERSION))


def frame_header(body: bytes) -> bytes:
    return _with_crc(_FRAME_HEADER.pack(_MARKER, len(body), crc32(body)))


def check_header(file: File, kind: bytes) -> None:
    """Raises DamageError if the header is invalid, and StorageError if its version is unknown."""
    header = file.read(0, HEADER_BYTES)
    if not _has_valid_crc(header) or header[:8] != kind:
        raise DamageError(file.name, 0, "the file's header is damaged")
    version = _FILE_HEADER.unpack_from(header)[1]
    if version != FORMAT_VERSION:
        problem = f"format version {version} needs a later release; this one reads {FORMAT_VERSION}"
        raise StorageError(f"{file.name}: {problem}")


def read_frame(file: File, offset: int, end: int) -> bytes:
    """Returns the body of the frame at `offset`.

    Raises DamageError if the frame is corrupt or extends past `end`.
    """
    header = file.read(offset, HEADER_BYTES)
    if not _has_valid_crc(header) or not header.startswith(_MARKER):
        raise DamageError(file.name, offset, "a frame's header is damaged")
    _, size, checksum = _FRAME_HEADER.unpack_from(header)
    if offset + HEADER_BYTES + size > end:
        raise DamageError(file.name, offset, "the file ends inside a frame")
    body = file.read(offset + HEADER_BYTES, size)
    if crc32(body) != checksum:
        raise DamageError(file.name, offset, "a frame does not match its checksum")
    return body


def frames(file: File, kind: bytes, end: int) -> Iterator[tuple[int, bytes]]:
    """Checks the file's header, and yields the offset and body of each frame before `end`."""
    check_header(file, kind)
    offset = HEADER_BYTES
    while offset < end:
        body = read_frame(file, offset, end)
        yield offset, body
        offset += HEADER_BYTES + len(body)


def is_filler(file: File, offset: int, end: int) -> bool:
    """Returns whether the file holds only filler from `offset` to `end`."""
    return _filler_start(file, offset, end) == offset


def is_torn(file: File, offset: int, file_end: int) -> bool:
    """Returns whether the invalid journal frame at `offset` is a torn write, and not damage.

    A torn write was interrupted by a crash. It was never acknowledged, so it is safe to remove.
    Only the last write can be torn, and it is either too short or has sectors that were never
    written. A frame that is complete but wrong, or that is followed by other data, may have been
    acknowledged, so it counts as damage.
    """
    if offset < HEADER_BYTES:
        return False
    header = file.read(offset, HEADER_BYTES)
    if len(header) < HEADER_BYTES:
        return True
    end = _filler_start(file, offset, file_end)
    frame_end = offset + HEADER_BYTES + _FRAME_HEADER.unpack_from(header)[1]
    if _has_valid_crc(header):
        is_last = end <= frame_end <= file_end
        return frame_end > file_end or (
            is_last and _has_unwritten_sector(file, offset, frame_end, frame_end)
        )
    # The header is unreadable, so the frame's size is unknown. Look for signs of later frames.
    if any(_has_valid_crc(file.read(at, HEADER_BYTES)) for at in _find(file, _MARKER, offset, end)):
        return False
    record_end_at = next(_find(file, RECORD_END, offset, end), None)
    if record_end_at is not None and record_end_at + len(RECORD_END) < end:
        return False
    is_complete = record_end_at is not None or offset + HEADER_BYTES < frame_end == end
    return not is_complete or _has_unwritten_sector(file, offset, offset + HEADER_BYTES, end)


def _filler_start(file: File, start: int, end: int) -> int:
    """Returns the offset at which the trailing filler begins, or `end` if there is none."""
    while end > start:
        first = max(end - _SCAN_BYTES, start)
        if kept := file.read(first, end - first).rstrip(FILLER):
            return first + len(kept)
        end = first
    return start


def _has_unwritten_sector(file: File, start: int, stop: int, end: int) -> bool:
    """Returns whether part of the frame from `start` to `end` was never written.

    Only sectors that begin before `stop` are examined. The frame's part of an unwritten sector is
    all filler, or all zeros if the write extended the file. That cannot happen in a valid frame,
    because its first and last bytes are neither, and no record contains a whole sector of such
    bytes.
    """
    blanks = (FILLER,) if file.read(end, 1) else (FILLER, b"\0")
    for sector in range(start - start % _SECTOR_BYTES, stop, _SECTOR_BYTES):
        first = max(sector, start)
        part = file.read(first, min(sector + _SECTOR_BYTES, end) - first)
        if any(not part.strip(blank) for blank in blanks):
            return True
    return False


def _find(file: File, marker: bytes, start: int, end: int) -> Iterator[int]:
    """Yields the offset of each occurrence of `marker` between `start` and `end`."""
    for offset in range(start, end, _SCAN_BYTES):
        data = file.read(offset, min(_SCAN_BYTES + len(marker) - 1, end - offset))
        at = data.find(marker)
        while at >= 0:
            yield offset + at
            at = data.find(marker, at + 1)


def _with_crc(fields: bytes) -> bytes:
    return fields + crc32(fields).to_bytes(4, "big")


def _has_valid_crc(header: bytes) -> bool:
    return len(header) == HEADER_BYTES and _with_crc(header[:12]) == header
