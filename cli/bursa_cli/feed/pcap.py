"""Converts a recording to a capture file. See recordings.md#wireshark-and-pcap."""

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Final

from bursa_client.recording.file_format import RecordedDatagram, RecordedSnapshot, read_entries
from bursa_protocol import Channel, encode, mold
from bursa_protocol.message import SECOND
from bursa_server.errors import InputError

# This magic number says that times are in nanoseconds, and the link type 1 is Ethernet.
_FILE_HEADER: Final = struct.pack("<IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 1 << 18, 1)
_SEGMENT_BYTES: Final = 1400
_LOOPBACK: Final = socket.inet_aton("127.0.0.1")
_FIRST_CLIENT_PORT: Final = 49152
_SYN_ACK: Final = 0x12
_PUSH_ACK: Final = 0x18


def write_capture(recording: Path, output: Path) -> int:
    """Writes the capture, and returns its number of packets.

    If the recording is damaged or was cut, it raises FeedRecordingError after the sound part.
    """
    packets = _packets(read_entries(recording))
    first, count = next(packets), 0
    if output.exists() and output.samefile(recording):
        raise InputError(f"{output} is the recording itself: give the capture another name")
    with output.open("wb") as file:
        file.write(_FILE_HEADER)
        for time, packet in chain([first], packets):
            file.write(struct.pack("<4I", *divmod(time, SECOND), len(packet), len(packet)) + packet)
            count += 1
    return count


def _packets(entries: Iterator[RecordedDatagram]) -> Iterator[tuple[int, bytes]]:
    """Yields the time and the bytes of each packet."""
    snapshots = 0
    for entry in entries:
        blocks = b"".join(map(mold.block, entry.messages))
        if isinstance(entry, RecordedSnapshot):
            channel = entry.channel
            source, group = _address(channel.source), _address(channel.host)
            header = mold.pack_header(entry.session, entry.sequence, 0)
            stream = mold.block(encode(channel)) + mold.block(header) + blocks + mold.block(b"")
            for segment in _tcp_segments(channel, _FIRST_CLIENT_PORT + snapshots % 10_000, stream):
                yield entry.received, _frame(source, _LOOPBACK, socket.IPPROTO_TCP, segment)
            snapshots += 1
        else:
            data = mold.pack_header(entry.session, entry.sequence, len(entry.messages)) + blocks
            udp = struct.pack(">4H", channel.request_port, channel.port, 8 + len(data), 0)
            yield entry.received, _frame(source, group, socket.IPPROTO_UDP, udp + data)


def _tcp_segments(channel: Channel, client_port: int, stream: bytes) -> Iterator[bytes]:
    """Yields the server's half of a connection on which it sends `stream`."""

    def header(sequence: int, flags: int) -> bytes:
        ports = (channel.request_port, client_port)
        return struct.pack(">HHIIBBH4x", *ports, sequence, 1, 5 << 4, flags, 65535)

    yield header(0, _SYN_ACK)
    for start in range(0, len(stream), _SEGMENT_BYTES):
        yield header(1 + start, _PUSH_ACK) + stream[start : start + _SEGMENT_BYTES]


def _address(host: str) -> bytes:
    with suppress(OSError):
        return socket.inet_aton(host)
    return _LOOPBACK


def _frame(source: bytes, target: bytes, protocol: int, payload: bytes) -> bytes:
    """Puts the Ethernet and IPv4 headers in front of a payload."""
    start = struct.pack(">BxH4xBB", 0x45, 20 + len(payload), 64, protocol)
    checksum = -int.from_bytes(start + source + target, "big") % 0xFFFF
    is_multicast = target[0] >> 4 == 0xE
    mac = bytes([1, 0, 0x5E, target[1] & 0x7F, *target[2:]]) if is_multicast else bytes(6)
    ethernet = mac + bytes(6) + b"\x08\x00"
    return ethernet + start + checksum.to_bytes(2, "big") + source + target + payload
