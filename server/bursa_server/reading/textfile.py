"""The one place where users' files become text, however they were saved."""

import codecs
import sys
from pathlib import Path
from typing import Final

from bursa_server.errors import InputError

MAX_FILE_BYTES: Final = 64 << 20

# UTF-32's little-endian mark starts like UTF-16's, so it is tried first.
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path | str, limit: int = MAX_FILE_BYTES) -> bytes:
    """`-` is standard input."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{name_of(path)}: larger than the limit of {limit >> 20} MiB")
    return data


def read_text(path: Path | str) -> str:
    return decode(read_bytes(path), name_of(path))


def name_of(path: Path | str) -> str:
    return "standard input" if str(path) == "-" else str(path)


def decode(data: bytes, name: str, fallback: str | None = None) -> str:
    """Text with Unix line ends. `fallback` is a code page to try if it is not Unicode."""
    marked = _marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            problem = f"not {(marked or 'utf-8').upper()} text; save the file as UTF-8"
            raise InputError(f"{name}:{line}: {problem}") from None
        text = data.decode(fallback, errors="replace")
    # Files that were joined carry a mark at each seam, and old DOS editors end with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 4 and (data[1] == data[3] == 0) != (data[0] == data[2] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None
