"""Decompresses gzip and Zstandard data as a stream.

The standard `gzip` module is not used, because it can take minutes on a file that is full of
padding or empty members.
"""

import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Final

from bursa_server.errors import InputError
from bursa_server.reading.textfile import CHUNK_BYTES

# The most gzip members or Zstandard frames in one file.
MAX_PARTS: Final = 100_000
_GZIP_MAGIC: Final = b"\x1f\x8b"
_GZIP_WBITS: Final = zlib.MAX_WBITS | 16
_ZSTD_MAGIC: Final = b"\x28\xb5\x2f\xfd"
MAGICS: Final = (_GZIP_MAGIC, _ZSTD_MAGIC)
_ZSTD_MAX_WINDOW_BYTES: Final = 128 << 20
# The library gets small pieces, because it returns all of their output at once, and the output can
# be 32,768 times as large.
_ZSTD_INPUT_BYTES: Final = 1024


def unpack(chunks: Iterator[bytes], name: str, limit: int) -> Iterator[bytes]:
    """Yields the decompressed data, or the chunks unchanged if they are not compressed.

    Raises InputError if the data is damaged, or if the result is larger than `limit` bytes.
    """
    first = next(chunks, b"")
    chunks = chain([first], chunks)
    if first.startswith(_GZIP_MAGIC):
        chunks = _unpack_gzip(chunks, name)
    elif first.startswith(_ZSTD_MAGIC):
        chunks = _unpack_zstd(chunks, name)
    size = 0
    for chunk in filter(None, chunks):
        size += len(chunk)
        if size > limit:
            raise InputError(f"{name}: unpacks to more than the limit of {limit >> 20:,} MiB")
        yield chunk


def _unpack_gzip(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Decompresses each member in turn. Joined files have several, and zeros may follow each."""
    member, members = zlib.decompressobj(_GZIP_WBITS), 1
    for data in chunks:
        while data := data.lstrip(b"\0") if member.eof else data:
            if member.eof:
                member, members = zlib.decompressobj(_GZIP_WBITS), members + 1
            if members > MAX_PARTS:
                raise InputError(f"{name}: more than the limit of {MAX_PARTS:,} joined gzip files")
            try:
                yield member.decompress(data, CHUNK_BYTES)
            except zlib.error as error:
                raise InputError(f"{name}: the gzip data is damaged: {error}") from None
            data = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        raise InputError(f"{name}: the gzip data is damaged: it ends too soon")


def _unpack_zstd(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    try:
        import zstandard
    except ModuleNotFoundError:
        extra = "in Bursa's folder, pip install '.[databento]'"
        raise InputError(f"{name}: a Zstandard file needs an extra: {extra}") from None
    decompressor = zstandard.ZstdDecompressor(max_window_size=_ZSTD_MAX_WINDOW_BYTES)
    frame, frames = decompressor.decompressobj(), 1
    pieces = (
        chunk[start : start + _ZSTD_INPUT_BYTES]
        for chunk in chunks
        for start in range(0, len(chunk), _ZSTD_INPUT_BYTES)
    )
    for data in pieces:
        while data:
            if frame.eof:
                frame, frames = decompressor.decompressobj(), frames + 1
            if frames > MAX_PARTS:
                raise InputError(f"{name}: more than the limit of {MAX_PARTS:,} Zstandard frames")
            try:
                yield frame.decompress(data)
            except zstandard.ZstdError as error:
                raise InputError(f"{name}: the Zstandard data is damaged: {error}") from None
            data = frame.unused_data if frame.eof else b""
    if not frame.eof:
        raise InputError(f"{name}: the Zstandard data is damaged: it ends too soon")
