"""Reads users' files and decodes them to text, whatever their encoding and line endings."""

import codecs
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Final

from bursa_server.errors import InputError

MAX_FILE_BYTES: Final = 8 << 20
CHUNK_BYTES: Final = 1 << 16
# Old DOS editors end a file with Ctrl-Z.
END_MARK: Final = "\x1a"

# UTF-32's little-endian mark starts like UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


class TooLargeError(InputError):
    """A file is larger than its limit."""

    def __init__(self, name: str, limit: int) -> None:
        super().__init__(f"{name}: larger than the limit of {limit >> 20:,} MiB")


def read_chunks(path: Path | str, limit: int) -> Iterator[bytes]:
    """Yields a file's bytes in chunks. The path `-` is standard input.

    Raises TooLargeError after `limit` bytes, and InputError if the file cannot be read.
    """
    size = 0
    try:
        with nullcontext(sys.stdin.buffer) if str(path) == "-" else open(path, "rb") as file:
            # A short read means the end of the file. Reading again would make a terminal wait for a
            # second Ctrl-D.
            while size % CHUNK_BYTES == 0 and (chunk := file.read(CHUNK_BYTES)):
                size += len(chunk)
                if size > limit:
                    raise TooLargeError(name_of(path), limit)
                yield chunk
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_bytes(path: Path | str, limit: int) -> bytes:
    """Returns all of a file. Raises the same errors as `read_chunks`."""
    return b"".join(read_chunks(path, limit))


def read_text(path: Path | str, limit: int = MAX_FILE_BYTES) -> str:
    """Reads a file of at most `limit` bytes, and decodes it as `decode` does."""
    return decode(read_bytes(path, limit), name_of(path))


def name_of(path: Path | str) -> str:
    """Returns the name by which messages refer to a file."""
    return "standard input" if str(path) == "-" else str(path)


def decode(data: bytes, name: str, fallback: str | None = None) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32 to text with Unix line endings.

    `fallback` is the code page to use if the data is not Unicode. Without one, such data raises an
    InputError that gives `name` and the line.
    """
    chunks = (data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
    return "".join(decode_chunks(chunks, name, fallback)).rstrip(END_MARK)


def decode_chunks(chunks: Iterable[bytes], name: str, fallback: str | None) -> Iterator[str]:
    """Does the same as `decode` one chunk at a time, except that a final `END_MARK` is kept."""
    rest = filter(None, chunks)
    head = b""
    while len(head) < 4 and (chunk := next(rest, b"")):
        head += chunk
    detected = _detect_encoding(head)
    decoder = codecs.getincrementaldecoder(detected or "utf-8")()
    line, starts_line, held_returns = 1, True, ""
    for chunk in chain([head], rest, [b""]):
        try:
            text = held_returns + decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            if detected or fallback is None:
                before = error.object[: error.start].decode(error.encoding, errors="replace")
                line += _unix_newlines(held_returns + before).count("\n")
                problem = f"not {(detected or 'utf-8').upper()} text; save the file as UTF-8"
                raise InputError(f"{name}:{line}: {problem}") from None
            decoder = codecs.getincrementaldecoder(fallback)(errors="replace")
            text = held_returns + decoder.decode(error.object)
        # Trailing carriage returns are held back, because their line feed may be in the next chunk.
        cut = len(text) - (_count_trailing_returns(text) if chunk else 0)
        text, held_returns = _unix_newlines(text[:cut]), text[cut:]
        # Concatenated files have a byte order mark at the start of each part.
        text = (text.lstrip("\ufeff") if starts_line else text).replace("\n\ufeff", "\n")
        if text:
            line, starts_line = line + text.count("\n"), text.endswith("\n")
            yield text


def _unix_newlines(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _count_trailing_returns(text: str) -> int:
    tail = text[-3:]
    return len(tail) - len(tail.rstrip("\r"))


def _detect_encoding(data: bytes) -> str | None:
    """Returns the encoding that a byte order mark or the zero bytes of UTF-16 reveal, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and (data[1] == data[3] == 0) != (data[0] == data[2] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None
