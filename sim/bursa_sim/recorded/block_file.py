"""A temporary file that keeps a long sequence out of memory."""

import marshal
import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any, Final

_LENGTH_BYTES: Final = 4


class BlockFile:
    """Stores lists of plain values, which can be read back in order any number of times."""

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, block: list[Any]) -> None:
        data = marshal.dumps(block)
        self._file.write(len(data).to_bytes(_LENGTH_BYTES) + data)
        self._file.flush()
        self.count += 1

    def __iter__(self) -> Iterator[list[Any]]:
        offset = 0
        for _ in range(self.count):
            length = int.from_bytes(self._read(offset, _LENGTH_BYTES))
            offset += _LENGTH_BYTES + length
            yield marshal.loads(self._read(offset - length, length))

    def _read(self, offset: int, size: int) -> bytes:
        # Forked processes share the file's position, so they must read by offset. Windows has
        # neither that call nor fork.
        if hasattr(os, "pread"):
            return os.pread(self._file.fileno(), size, offset)
        self._file.seek(offset)
        return self._file.read(size)
