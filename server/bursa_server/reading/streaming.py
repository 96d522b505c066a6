"""Reads a large text file one line at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Final

from bursa_server.errors import InputError
from bursa_server.reading import textfile

_MAX_BYTES_IN_MEMORY: Final = 16 << 20


@dataclass(frozen=True)
class TextFormat:
    """The limits of one kind of file, and the `code_page` to use if the file is not Unicode."""

    max_bytes: int
    max_lines: int
    max_line_chars: int
    code_page: str | None = None


def read_lines(path: Path | str, text_format: TextFormat) -> Iterator[str]:
    """Yields each line of a file without its line ending. The path `-` is standard input.

    A quick first pass checks the whole file. A file that exceeds a limit therefore raises
    InputError within seconds, and not after minutes of work on its first part. That pass keeps a
    copy of the data, because a pipe can be read only once.
    """
    return lines_of(
        textfile.read_chunks(path, text_format.max_bytes), textfile.name_of(path), text_format
    )


def lines_of(chunks: Iterable[bytes], name: str, text_format: TextFormat) -> Iterator[str]:
    """Does the same as `read_lines` for a file that the caller is already reading in chunks."""
    with SpooledTemporaryFile(_MAX_BYTES_IN_MEMORY) as copy:
        copy_text(chunks, copy, name, text_format)
        copy.seek(0)
        for block in line_blocks(
            iter(partial(copy.read, textfile.CHUNK_BYTES), b""), name, text_format
        ):
            yield from block.split("\n")


def copy_text(chunks: Iterable[bytes], copy: IO[bytes], name: str, text_format: TextFormat) -> None:
    """Writes the chunks to `copy`, and raises InputError as soon as their text exceeds a limit."""
    deque(line_blocks(_copy_to(chunks, copy), name, text_format), maxlen=0)


def _copy_to(chunks: Iterable[bytes], copy: IO[bytes]) -> Iterator[bytes]:
    for chunk in chunks:
        copy.write(chunk)
        yield chunk


def line_blocks(chunks: Iterator[bytes], name: str, text_format: TextFormat) -> Iterator[str]:
    """Yields blocks of whole lines, each without its last newline, and enforces the limits."""
    line, rest = 1, ""
    for piece in textfile.decode_chunks(chunks, name, text_format.code_page):
        text = rest + piece
        if (start := _find_long_line(text, text_format.max_line_chars)) is not None:
            line += text.count("\n", 0, start)
            limit = f"{text_format.max_line_chars:,} characters"
            raise InputError(f"{name}:{line}: the line is longer than the limit of {limit}")
        block, ended, rest = text.rpartition("\n")
        line += piece.count("\n")
        if line - (not rest) > text_format.max_lines:
            raise InputError(f"{name}: more than the limit of {text_format.max_lines:,} lines")
        if ended:
            yield block
    if rest:
        yield rest.rstrip(textfile.END_MARK)


def _find_long_line(text: str, max_chars: int) -> int | None:
    """Returns the offset of the first line that is longer than `max_chars`, or None."""
    start = 0
    while len(text) - start > max_chars:
        end = text.rfind("\n", start, start + max_chars + 1)
        if end < 0:
            return start
        start = end + 1
    return None
