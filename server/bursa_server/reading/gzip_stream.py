"""Unpacks gzip as it arrives. The `gzip` module would take minutes over padding or empty parts."""

import zlib
from collections.abc import Iterator
from itertools import chain
from typing import Final

from bursa_server.errors import InputError
from bursa_server.reading.textfile import CHUNK_BYTES

MAX_PARTS: Final = 100_000
_MARK: Final = b"\x1f\x8b"
_GZIP: Final = zlib.MAX_WBITS | 16


def unpack(chunks: Iterator[bytes], name: str, limit: int) -> Iterator[bytes]:
    """What is not gzip passes unchanged."""
    first = next(chunks, b"")
    whole = chain([first], chunks)
    size = 0
    try:
        for chunk in _inflate(whole, name) if first.startswith(_MARK) else whole:
            size += len(chunk)
            if size > limit:
                raise InputError(f"{name}: unpacks to more than the limit of {limit >> 20} MiB")
            yield chunk
    except (zlib.error, EOFError) as error:
        raise InputError(f"{name}: the gzip data is damaged: {error}") from None


def _inflate(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Files that were joined are several parts, and zeros may follow each."""
    part, parts = zlib.decompressobj(_GZIP), 1
    for data in chunks:
        while data := data.lstrip(b"\0") if part.eof else data:
            if part.eof:
                part, parts = zlib.decompressobj(_GZIP), parts + 1
            if parts > MAX_PARTS:
                raise InputError(f"{name}: more than the limit of {MAX_PARTS:,} joined gzip files")
            yield part.decompress(data, CHUNK_BYTES)
            data = part.unused_data if part.eof else part.unconsumed_tail
    if not part.eof:
        raise EOFError("it ends too soon")
