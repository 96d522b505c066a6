"""Decompresses a Zstandard stream piece by piece."""

from collections.abc import Iterable, Iterator
from typing import Final

import zstandard

MAX_FRAMES: Final = 100_000
_MAX_WINDOW_BYTES: Final = 128 << 20
# The library gets small pieces, because it returns all of their output at once, and the output can
# be 32,768 times as large.
_INPUT_BYTES: Final = 1024


def unpack(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yields the decompressed data. Raises ValueError if it is damaged or truncated."""
    decompressor = zstandard.ZstdDecompressor(max_window_size=_MAX_WINDOW_BYTES)
    frame, frames = decompressor.decompressobj(), 1
    pieces = (
        chunk[start : start + _INPUT_BYTES]
        for chunk in chunks
        for start in range(0, len(chunk), _INPUT_BYTES)
    )
    for data in pieces:
        while data:
            if frame.eof:
                frame, frames = decompressor.decompressobj(), frames + 1
            if frames > MAX_FRAMES:
                raise ValueError(f"more than the limit of {MAX_FRAMES:,} Zstandard frames")
            try:
                yield frame.decompress(data)
            except zstandard.ZstdError as error:
                raise ValueError(f"the Zstandard data is damaged: {error}") from None
            data = frame.unused_data if frame.eof else b""
    if not frame.eof:
        raise ValueError("the Zstandard data is damaged: it ends too soon")
