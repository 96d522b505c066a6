"""The file that holds a recording. See recordings.md#the-file-format.

It has a snapshot, then the feed's datagrams in order and without gaps, and then an end. Where the
recorder could not repair a gap, another snapshot follows. Each entry has a checksum, and a file
without the end was cut, so a reader never mistakes part of a recording for all of it.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Final
from zlib import crc32

import msgspec

from bursa_client.errors import FeedRecordingError
from bursa_protocol import Channel
from bursa_protocol.codec import DECODE_ERRORS
from bursa_protocol.names import stable_name

_KIND: Final = b"BURSAREC"
FILE_HEADER: Final = _KIND + (1).to_bytes(4, "big")
MAX_ENTRY_BYTES: Final = 256 << 20
# The size and the checksum of an entry. Their own checksum follows them.
_PREFIX: Final = struct.Struct(">II")
_PREFIX_BYTES: Final = _PREFIX.size + 4


@stable_name("RecordedDatagram")
class RecordedDatagram(msgspec.Struct, array_like=True, tag=1):
    """Consecutive messages, of which the first has the number `sequence`."""

    # Nanoseconds since the Unix epoch, on the recorder's clock.
    received: int
    session: str
    sequence: int
    messages: list[bytes]


@stable_name("RecordedSnapshot")
class RecordedSnapshot(RecordedDatagram, tag=2):
    """A snapshot's messages, after which the feed continues at `sequence`."""

    channel: Channel


@stable_name("RecordingEnd")
class RecordingEnd(msgspec.Struct, array_like=True, tag=3):
    """Shows that the recorder stopped cleanly."""


_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(RecordedDatagram | RecordedSnapshot | RecordingEnd).decode


def encode_entry(entry: RecordedDatagram | RecordingEnd) -> bytes:
    body = _encode(entry)
    prefix = _PREFIX.pack(len(body), crc32(body))
    return prefix + crc32(prefix).to_bytes(4, "big") + body


def read_entries(path: Path) -> Iterator[RecordedDatagram]:
    """Yields each sound entry, of which the first is a `RecordedSnapshot`.

    It then raises FeedRecordingError if the file is damaged or was cut.
    """
    with path.open("rb") as file:
        header = file.read(len(FILE_HEADER))
        if not header or not _KIND.startswith(header[: len(_KIND)]):
            raise FeedRecordingError(f"{path} is not a recording that `bursa record` made")
        if not FILE_HEADER.startswith(header):
            raise FeedRecordingError(f"{path} is damaged, or needs a later release of Bursa")
        offset, last = len(header), None
        try:
            while True:
                body = _read_body(file)
                entry = _decode(body)
                if last is None and not isinstance(entry, RecordedSnapshot):
                    raise ValueError
                if isinstance(entry, RecordedDatagram):
                    yield entry
                offset += _PREFIX_BYTES + len(body)
                if isinstance(entry, RecordingEnd):
                    if file.read(1):
                        raise ValueError
                    return
                last = entry
        except (EOFError, ValueError, *DECODE_ERRORS) as error:
            problem = "was cut short" if isinstance(error, EOFError) else "is damaged"
            raise FeedRecordingError(
                f"{path} {problem} at byte {offset:,}: {_describe_sound_part(last)}"
            ) from None


def _read_body(file: BinaryIO) -> bytes:
    """Returns the next entry. Raises EOFError if it is cut, and ValueError if it is damaged."""
    prefix = file.read(_PREFIX_BYTES)
    if len(prefix) < _PREFIX_BYTES:
        raise EOFError
    size, checksum = _PREFIX.unpack_from(prefix)
    if crc32(prefix[:-4]).to_bytes(4, "big") != prefix[-4:] or size > MAX_ENTRY_BYTES:
        raise ValueError
    body = file.read(size)
    if len(body) < size:
        raise EOFError
    if crc32(body) != checksum:
        raise ValueError
    return body


def _describe_sound_part(last: RecordedDatagram | None) -> str:
    if last is None:
        return "no part of it can be used"
    count = 0 if isinstance(last, RecordedSnapshot) else len(last.messages)
    return f"it is sound up to message {last.sequence + count - 1} of session {last.session}"
