"""Reads a long file a line at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Final

from bursa_server.errors import InputError
from bursa_server.reading import gzip_stream, textfile

_HELD_IN_MEMORY_BYTES: Final = 16 << 20


@dataclass(frozen=True)
class Format:
    """What a kind of file may hold. `code_page` is tried if it is not Unicode."""

    max_bytes: int
    max_lines: int
    max_line_chars: int
    code_page: str | None = None
    may_be_gzip: bool = False


def read_lines(path: Path | str, form: Format) -> Iterator[str]:
    """Every line, without its end. `-` is standard input.

    A quick pass measures the whole file first, so one that is past a limit is refused in seconds,
    and not after minutes of work on its first part. That pass keeps a copy, as a pipe reads once.
    """
    return lines_of(textfile.read_chunks(path, form.max_bytes), textfile.name_of(path), form)


def lines_of(chunks: Iterable[bytes], name: str, form: Format) -> Iterator[str]:
    """As `read_lines`, for a file that is being read already."""
    with SpooledTemporaryFile(_HELD_IN_MEMORY_BYTES) as copy:
        deque(_blocks(_copied(chunks, copy), name, form), maxlen=0)
        copy.seek(0)
        for block in _blocks(iter(partial(copy.read, textfile.CHUNK_BYTES), b""), name, form):
            yield from block.split("\n")


def _copied(chunks: Iterable[bytes], copy: IO[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        copy.write(chunk)
        yield chunk


def _blocks(chunks: Iterator[bytes], name: str, form: Format) -> Iterator[str]:
    """Runs of whole lines, without the last one's end."""
    if form.may_be_gzip:
        chunks = gzip_stream.unpack(chunks, name, form.max_bytes)
    line, rest = 1, ""
    for piece in textfile.decode_chunks(chunks, name, form.code_page):
        text = rest + piece
        if (start := _wide_line(text, form.max_line_chars)) is not None:
            line += text.count("\n", 0, start)
            limit = f"{form.max_line_chars:,} characters"
            raise InputError(f"{name}:{line}: the line is longer than the limit of {limit}")
        block, ended, rest = text.rpartition("\n")
        line += piece.count("\n")
        if line - (not rest) > form.max_lines:
            raise InputError(f"{name}: more than the limit of {form.max_lines:,} lines")
        if ended:
            yield block
    if rest:
        yield rest.rstrip(textfile.END_MARK)


def _wide_line(text: str, width: int) -> int | None:
    """Where the first line of more than `width` characters starts."""
    start = 0
    while len(text) - start > width:
        end = text.rfind("\n", start, start + width + 1)
        if end < 0:
            return start
        start = end + 1
    return None
