"""Decompresses gzip data as a stream.

The standard `gzip` module is not used, because it can take minutes on a file that is full of
padding or empty members.
"""

import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Final

from bursa_server.errors import InputError
from bursa_server.reading.textfile import CHUNK_BYTES

MAX_PARTS: Final = 100_000
_GZIP_MAGIC: Final = b"\x1f\x8b"
_GZIP_WBITS: Final = zlib.MAX_WBITS | 16


def unpack(chunks: Iterator[bytes], name: str, limit: int) -> Iterator[bytes]:
    """Yields the decompressed data, or the chunks unchanged if they are not gzip.

    Raises InputError if the data is damaged, or if the result is larger than `limit` bytes.
    """
    first = next(chunks, b"")
    all_chunks = chain([first], chunks)
    size = 0
    try:
        for chunk in _inflate(all_chunks, name) if first.startswith(_GZIP_MAGIC) else all_chunks:
            size += len(chunk)
            if size > limit:
                raise InputError(f"{name}: unpacks to more than the limit of {limit >> 20} MiB")
            yield chunk
    except (zlib.error, EOFError) as error:
        raise InputError(f"{name}: the gzip data is damaged: {error}") from None


def _inflate(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Decompresses each member in turn. Joined files have several, and zeros may follow each."""
    member, members = zlib.decompressobj(_GZIP_WBITS), 1
    for data in chunks:
        while data := data.lstrip(b"\0") if member.eof else data:
            if member.eof:
                member, members = zlib.decompressobj(_GZIP_WBITS), members + 1
            if members > MAX_PARTS:
                raise InputError(f"{name}: more than the limit of {MAX_PARTS:,} joined gzip files")
            yield member.decompress(data, CHUNK_BYTES)
            data = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        raise EOFError("it ends too soon")
