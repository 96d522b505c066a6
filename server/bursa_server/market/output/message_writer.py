"""Writes messages field by field, in exactly the MessagePack that msgspec would produce."""

import datetime as dt
from typing import Final

import msgspec
from librt.strings import BytesWriter, write_u16_be, write_u32_be, write_u64_be
from mypy_extensions import i64

from bursa_protocol import soup
from bursa_protocol.message import Message

# The framing of a SoupBinTCP report and of a MoldUDP64 block. `MessageWriter.end` fills in the
# length.
REPORT: Final = bytes([0, 0, soup.REPORT])
UPDATE: Final = bytes(2)


class MessageHeader:
    """The bytes that start every message of a kind: its framing, field count and tag."""

    def __init__(self, kind: type[Message], framing: bytes) -> None:
        count = len(kind.__struct_fields__)
        standard, fine = [
            framing + msgspec.msgpack.encode([form.__struct_config__.tag] + [None] * count)[:-count]
            for form in (kind, kind.Fine or kind)
        ]
        self.standard: Final = standard
        self.fine: Final = fine


class MessageWriter:
    """Collects messages, framed as they go on the wire.

    To write one, call `begin`, then a method for each field in the struct's order, and then `end`.
    """

    def __init__(self, framing: bytes) -> None:
        self.count: i64 = 0
        # The extra work that long messages cost: one for each whole 128 bytes of a message.
        self.size_cost: i64 = 0
        self._framing = framing
        self._out: Final = BytesWriter()
        self._start: i64 = 0

    def size(self) -> i64:
        return len(self._out)

    def data(self) -> bytes:
        return self._out.getvalue()

    def take(self) -> bytes:
        """Returns the bytes so far and clears them. `count` and `size_cost` are not reset."""
        data = self._out.getvalue()
        self._out.truncate(0)
        return data

    def add(self, encoded: bytes) -> None:
        """Adds a message that is already encoded."""
        self.begin(self._framing)
        self._out.write(encoded)
        self.end()

    def add_framed(self, framed: bytes) -> None:
        """Adds a short message that already has its framing."""
        self._out.write(framed)
        self.count += 1

    def repeat(self) -> None:
        """Adds the last message again."""
        start = self._start
        self._start = len(self._out)
        for at in range(start, self._start):
            self._out.append(self._out[at])
        self.end()

    def begin(self, header: bytes) -> None:
        self._start = len(self._out)
        self._out.write(header)

    def end(self) -> None:
        length = len(self._out) - self._start - 2
        self._out[self._start] = int(length >> 8)
        self._out[self._start + 1] = int(length & 0xFF)
        self.count += 1
        self.size_cost += length >> 7

    def integer(self, value: i64) -> None:
        """Writes an integer in the shortest of MessagePack's forms that fits."""
        if 0 <= value < 0x80:
            self._out.append(int(value))
        else:
            self._long_integer(value)

    def _long_integer(self, value: i64) -> None:
        if value >= 0x1_0000_0000:
            self._out.append(0xCF)
            write_u64_be(self._out, int(value))
        elif value >= 0x1_0000:
            self._out.append(0xCE)
            write_u32_be(self._out, int(value))
        elif value >= 0x100:
            self._out.append(0xCD)
            write_u16_be(self._out, int(value))
        elif value >= 0:
            self._out.append(0xCC)
            self._out.append(int(value))
        else:
            self._negative(int(value))

    def _negative(self, value: int) -> None:
        """Writes a negative integer, which the price of a spread often is."""
        if -0x8000 <= value < -0x80:
            self._out.append(0xD1)
            write_u16_be(self._out, value + 0x1_0000)
        elif -0x8000_0000 <= value < -0x8000:
            self._out.append(0xD2)
            write_u32_be(self._out, value + 0x1_0000_0000)
        else:
            self._out.write(msgspec.msgpack.encode(value))

    def optional(self, value: int | None) -> None:
        if value is None:
            self._out.append(0xC0)
        else:
            self.integer(value)

    def flag(self, value: bool) -> None:
        self._out.append(0xC3 if value else 0xC2)

    def empty_text(self) -> None:
        self._out.append(0xA0)

    def date(self, value: dt.date | None) -> None:
        if value is None:
            self._out.append(0xC0)
        else:
            self._out.write(msgspec.msgpack.encode(value))

    def encoded(self, field: bytes) -> None:
        """Writes a field that is already encoded, such as a symbol or a name."""
        self._out.write(field)
