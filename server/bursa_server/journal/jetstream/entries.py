"""The format of the log's entries.

Every message in either stream has an envelope, which holds a checksum and a format version. Inside
the envelope, a log entry consists of a fixed-size header and a body.
"""

import struct
from enum import IntEnum
from typing import Final, NamedTuple
from zlib import crc32

from bursa_server.errors import StorageError
from bursa_server.journal.jetstream.stream import StreamMessage

FORMAT_VERSION: Final = 1

_ENVELOPE: Final = struct.Struct(">IH")
_HEADER: Final = struct.Struct(">BQQQqI")


class EntryKind(IntEnum):
    """What a log entry means. The numbers are stored in the log."""

    # Starts a term: the writer of this entry is the leader from here on. The parts of any
    # unfinished record before it are discarded.
    CLAIM = 1
    # Renews the lease of a leader that has no record to write.
    HEARTBEAT = 2
    # The beginning or middle of a record that is too large for one message.
    PART = 3
    # A whole record, or the last part of one.
    RECORD = 4
    # The body is an encoded `Checkpoint`.
    CHECKPOINT = 5
    # The leader has stopped, so a standby need not wait for the lease to run out.
    RELEASE = 6


class EntryHeader(NamedTuple):
    """The fields that every log entry has, in the order in which they are stored."""

    kind: EntryKind
    # A random number chosen when the log begins. It distinguishes logs with the same name.
    log_id: int
    # A random number that each process chooses when it starts.
    writer_id: int
    # The number of the last complete record, including this entry. It never decreases, so the log
    # can be searched by it.
    record: int
    # The time on the writer's market clock.
    time: int
    # The highest `journal.jetstream.settings_version` that has been applied.
    settings_version: int


class LogEntry(NamedTuple):
    """An entry read from the log. `lease_ms` is its writer's extended lease, or 0."""

    sequence: int
    header: EntryHeader
    body: bytes
    lease_ms: int


def wrap(data: bytes) -> bytes:
    """Returns `data` inside an envelope."""
    return _ENVELOPE.pack(crc32(data), FORMAT_VERSION) + data


def unwrap(stream: str, message: StreamMessage) -> bytes:
    """Returns the contents of a message's envelope.

    Raises StorageError if the checksum is wrong or the format version is unknown. `stream` is the
    name to use in that error.
    """
    where = f"the NATS stream {stream}: message {message.sequence}"
    data = message.data[_ENVELOPE.size :]
    if not data or _ENVELOPE.unpack_from(message.data)[0] != crc32(data):
        raise StorageError(f"{where} is damaged, or is not Bursa's")
    version = _ENVELOPE.unpack_from(message.data)[1]
    if version != FORMAT_VERSION:
        problem = f"format version {version} needs a later release; this one reads {FORMAT_VERSION}"
        raise StorageError(f"{where}: {problem}")
    return data


def encode(header: EntryHeader, body: bytes = b"") -> bytes:
    return wrap(_HEADER.pack(*header) + body)


def decode(stream: str, message: StreamMessage) -> LogEntry:
    """Decodes a log entry. Raises StorageError if it is damaged or of an unknown format."""
    data = unwrap(stream, message)
    kind, *fields = _HEADER.unpack_from(data)
    return LogEntry(
        message.sequence,
        EntryHeader(EntryKind(kind), *fields),
        data[_HEADER.size :],
        message.lease_ms,
    )
