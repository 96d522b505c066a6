"""MoldUDP64 datagrams. Each has a 20-byte header, and then length-prefixed messages."""

import struct
from typing import Final, NamedTuple

from bursa_protocol.deframer import cut_blocks
from bursa_protocol.message import ProtocolError

HEADER_BYTES: Final = 20
MAX_DATAGRAM_BYTES: Final = 1400
HEARTBEAT: Final = 0
END_OF_SESSION: Final = 0xFFFF
SNAPSHOT_REQUEST: Final = b"S"
STREAM_REQUEST: Final = b"F"
HISTORY_REQUEST: Final = b"H"

_HEADER: Final = struct.Struct(">10sQH")


class Header(NamedTuple):
    """The start of a datagram or a snapshot. Sent alone, it is a retransmission request."""

    session: str
    sequence: int
    messages: int

    @property
    def end(self) -> tuple[str, int]:
        """The session and sequence number of the message that follows the datagram."""
        count = 0 if self.messages == END_OF_SESSION else self.messages
        return self.session, self.sequence + count


def pack_header(session: str, sequence: int, messages: int) -> bytes:
    """Encodes a header. `sequence` is the number of the first of the `messages` that follow it."""
    return _HEADER.pack(session.rjust(10).encode("ascii"), sequence, messages)


def parse_header(data: bytes) -> Header:
    """Decodes the header at the start of `data`. Raises ProtocolError if it is short or damaged."""
    if len(data) < HEADER_BYTES:
        raise ProtocolError(f"a header holds {HEADER_BYTES} bytes, not {len(data)}")
    session, sequence, messages = _HEADER.unpack_from(data)
    if not session.isascii():
        raise ProtocolError("the session name is not ASCII")
    return Header(session.strip(b" \0").decode("ascii"), sequence, messages)


def block(message: bytes) -> bytes:
    """Puts a message's length in front of it."""
    return len(message).to_bytes(2, "big") + message


def split(data: bytes, start: int = 0) -> tuple[list[bytes], bytes]:
    """Returns each whole length-prefixed message from offset `start`, and the bytes left over."""
    messages, end = cut_blocks(bytes(data), start)
    return messages, data[end:]


def parse_datagram(data: bytes) -> tuple[Header, list[bytes]]:
    """Returns a datagram's header and messages. Raises ProtocolError if they do not agree."""
    header = parse_header(data)
    messages, rest = split(data, HEADER_BYTES)
    expected = 0 if header.messages == END_OF_SESSION else header.messages
    if rest or len(messages) != expected:
        raise ProtocolError(f"the datagram does not hold the {expected} messages it announces")
    return header, messages
