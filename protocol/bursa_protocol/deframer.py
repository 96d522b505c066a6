"""Splits a TCP stream into SoupBinTCP packets, for the server and for every client."""

from typing import Final

from librt.strings import read_u16_be
from mypy_extensions import i64

from bursa_protocol.message import ProtocolError

_LONGEST: Final = 0xFFFF


class Deframer:
    """Buffers what is read from a socket, and gives out whole packets.

    It holds only the bytes that have not been taken, so a caller bounds its memory by not reading.
    """

    def __init__(self, max_bytes: int = _LONGEST) -> None:
        self._max_bytes: Final[i64] = max_bytes
        self._data = b""
        self._start: i64 = 0

    def feed(self, data: bytes) -> None:
        """Adds bytes that were read."""
        self._data = self.rest() + data if self._start < len(self._data) else data
        self._start = 0

    def rest(self) -> bytes:
        """Returns the bytes that have not been taken."""
        return self._data[self._start :]

    def has_packet(self) -> bool:
        """Returns whether a whole packet is buffered.

        Raises ProtocolError as soon as a length is out of bounds, without waiting for the body.
        """
        if self._start + 2 > len(self._data):
            return False
        size = self._size()
        if not 0 < size <= self._max_bytes:
            raise ProtocolError(f"a packet holds 1 to {self._max_bytes} bytes, not {size}")
        return self._start + 2 + size <= len(self._data)

    def peek(self) -> tuple[int, bytes]:
        """Returns the next packet's type and payload. Call it only if `has_packet` is true."""
        start = self._start
        return self._data[start + 2], self._data[start + 3 : start + 2 + self._size()]

    def skip(self) -> None:
        """Drops the next packet. Call it only if `has_packet` is true."""
        self._start += 2 + self._size()

    def take(self) -> tuple[int, bytes]:
        """Removes and returns the next packet. Call it only if `has_packet` is true."""
        start = self._start
        self._start = end = start + 2 + self._size()
        return self._data[start + 2], self._data[start + 3 : end]

    def take_all(self) -> list[tuple[int, bytes]]:
        """Removes and returns every whole packet."""
        packets: list[tuple[int, bytes]] = []
        while self.has_packet():
            packets.append(self.take())
        return packets

    def _size(self) -> i64:
        return int(read_u16_be(self._data, self._start))


def cut_blocks(data: bytes, start: i64) -> tuple[list[bytes], int]:
    """Returns each whole length-prefixed message from `start` on, and the offset after the last."""
    messages: list[bytes] = []
    size = len(data)
    while start + 2 <= size:
        end = start + 2 + int(read_u16_be(data, start))
        if end > size:
            break
        messages.append(data[start + 2 : end])
        start = end
    return messages, start
