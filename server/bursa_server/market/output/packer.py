"""Writes a MessagePack array field by field, in the very bytes that msgspec would."""

import msgspec
from librt.strings import BytesWriter, write_u16_be, write_u32_be, write_u64_be

from bursa_protocol.message import Message


def head(kind: type[Message]) -> bytes:
    """What every message of that kind starts with: its length and its tag."""
    fields = len(kind.__struct_fields__)
    return msgspec.msgpack.encode([kind.__struct_config__.tag] + [None] * fields)[:-fields]


class Packer:
    """Call `begin`, then a method for each field in the struct's order, then `end`."""

    def __init__(self) -> None:
        self._out = BytesWriter()

    def begin(self, head: bytes) -> None:
        self._out.truncate(0)
        self._out.write(head)

    def end(self) -> bytes:
        return self._out.getvalue()

    def integer(self, value: int) -> None:
        """MessagePack has a form for each size, and the shortest that fits is used."""
        out = self._out
        if value < 0:
            out.write(msgspec.msgpack.encode(value))
        elif value < 0x80:
            out.append(value)
        elif value < 0x100:
            out.append(0xCC)
            out.append(value)
        elif value < 0x1_0000:
            out.append(0xCD)
            write_u16_be(out, value)
        elif value < 0x1_0000_0000:
            out.append(0xCE)
            write_u32_be(out, value)
        else:
            out.append(0xCF)
            write_u64_be(out, value)

    def optional(self, value: int | None) -> None:
        if value is None:
            self._out.append(0xC0)
        else:
            self.integer(value)

    def text(self, value: str) -> None:
        data = value.encode()
        if len(data) < 32:
            self._out.append(0xA0 + len(data))
            self._out.write(data)
        else:
            self._out.write(msgspec.msgpack.encode(value))
