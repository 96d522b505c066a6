"""The layout shared by every stored file: a header, then checksummed frames.

header   8 bytes that name the kind of file, u32 format version, u32 CRC of those
frame    4 marker bytes, u32 size, u32 CRC of the body, u32 CRC of those; then the body
"""

import struct
from collections.abc import Iterator
from typing import Final
from zlib import crc32

from bursa_server.disk import File
from bursa_server.errors import StorageError

FORMAT_VERSION: Final = 1
HEADER_BYTES: Final = 16

# 0xC1 is no MessagePack type and never occurs in UTF-8.
_MARKER: Final = b"\xc1BRS"
_FILE: Final = struct.Struct(">8sI")
_FRAME: Final = struct.Struct(">4sII")
_SECTOR_BYTES: Final = 512
_SCAN_BYTES: Final = 1 << 20


class DamageError(StorageError):
    def __init__(self, file: str, offset: int, problem: str) -> None:
        super().__init__(f"{file}: offset {offset}: {problem}")
        self.offset = offset


def file_header(kind: bytes) -> bytes:
    return _sealed(_FILE.pack(kind, FORMAT_VERSION))


def frame_header(body: bytes) -> bytes:
    return _sealed(_FRAME.pack(_MARKER, len(body), crc32(body)))


def check_header(file: File, kind: bytes) -> None:
    header = file.read(0, HEADER_BYTES)
    if not _is_sealed(header) or header[:8] != kind:
        raise DamageError(file.name, 0, "the file's header is damaged")
    version = _FILE.unpack_from(header)[1]
    if version > FORMAT_VERSION:
        problem = f"format version {version} needs a later release; this one reads {FORMAT_VERSION}"
        raise StorageError(f"{file.name}: {problem}")


def read_frame(file: File, offset: int, end: int) -> bytes:
    """The body of the frame at `offset`, which must be whole before `end`."""
    header = file.read(offset, HEADER_BYTES)
    if not _is_sealed(header) or not header.startswith(_MARKER):
        raise DamageError(file.name, offset, "a frame's header is damaged")
    _, size, checksum = _FRAME.unpack_from(header)
    if offset + HEADER_BYTES + size > end:
        raise DamageError(file.name, offset, "the file ends inside a frame")
    body = file.read(offset + HEADER_BYTES, size)
    if crc32(body) != checksum:
        raise DamageError(file.name, offset, "a frame does not match its checksum")
    return body


def frames(file: File, kind: bytes, end: int) -> Iterator[tuple[int, bytes]]:
    """The offset and body of each frame before `end`."""
    check_header(file, kind)
    offset = HEADER_BYTES
    while offset < end:
        body = read_frame(file, offset, end)
        yield offset, body
        offset += HEADER_BYTES + len(body)


def is_torn(file: File, offset: int, end: int) -> bool:
    """Whether the bad frame at `offset` is a write that never finished, and so was not answered.

    Only the last write can be unfinished, and it is short or has sectors that were never
    written. A last frame that is all there but wrong may have been answered: that is damage.
    """
    if offset < HEADER_BYTES:
        return False
    header = file.read(offset, HEADER_BYTES)
    if len(header) < HEADER_BYTES:
        return True
    _, size, checksum = _FRAME.unpack_from(header)
    rest = end - offset - HEADER_BYTES
    if _is_sealed(header):
        return size > rest or (size == rest and _has_hole(file, offset, end))
    if _frame_follows(file, offset + 1, end):
        return False
    all_there = rest > 0 and (size == rest or checksum == _checksum(file, end - rest, end))
    return not all_there or _has_hole(file, offset, end)


def _has_hole(file: File, start: int, end: int) -> bool:
    """Whether the frame's share of some sector is all zeros."""
    for sector in range(start - start % _SECTOR_BYTES, end, _SECTOR_BYTES):
        first = max(sector, start)
        if not any(file.read(first, min(sector + _SECTOR_BYTES, end) - first)):
            return True
    return False


def _frame_follows(file: File, start: int, end: int) -> bool:
    for offset in range(start, end, _SCAN_BYTES):
        data = file.read(offset, _SCAN_BYTES + HEADER_BYTES)
        at = data.find(_MARKER)
        while at >= 0:
            if _is_sealed(data[at : at + HEADER_BYTES]):
                return True
            at = data.find(_MARKER, at + 1)
    return False


def _checksum(file: File, start: int, end: int) -> int:
    checksum = 0
    for offset in range(start, end, _SCAN_BYTES):
        checksum = crc32(file.read(offset, min(_SCAN_BYTES, end - offset)), checksum)
    return checksum


def _sealed(fields: bytes) -> bytes:
    return fields + crc32(fields).to_bytes(4, "big")


def _is_sealed(header: bytes) -> bool:
    return len(header) == HEADER_BYTES and _sealed(header[:12]) == header
