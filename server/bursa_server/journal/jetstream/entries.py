"""What the log's messages hold: a checksum, a format version, a head and a body."""

import struct
from enum import IntEnum
from typing import Final, NamedTuple
from zlib import crc32

from bursa_server.errors import StorageError
from bursa_server.journal.jetstream.stream import StreamMessage

FORMAT_VERSION: Final = 1

_SEAL: Final = struct.Struct(">IH")
_HEAD: Final = struct.Struct(">BQQQqI")


class EntryKind(IntEnum):
    # Its writer leads from here on. A record left unfinished before it is void.
    CLAIM = 1
    # The leader has nothing to say, and keeps its lease.
    BEAT = 2
    # The beginning or middle of a record that is too large for one message.
    PART = 3
    # A record, or the end of one.
    RECORD = 4
    CHECKPOINT = 5
    # The leader has stopped, so nobody need wait for its lease to run out.
    RELEASE = 6


class EntryHeader(NamedTuple):
    kind: EntryKind
    # Drawn when the log begins, to tell it from another under the same name.
    history: int
    # Drawn by each process as it starts.
    writer: int
    # The last whole record so far, this one included. It never falls, so it can be searched.
    record: int
    # The writer's clock.
    time: int
    settings_version: int


class LogEntry(NamedTuple):
    sequence: int
    head: EntryHeader
    body: bytes
    lease_ms: int


def seal(data: bytes) -> bytes:
    return _SEAL.pack(crc32(data), FORMAT_VERSION) + data


def unseal(stream: str, message: StreamMessage) -> bytes:
    where = f"the NATS stream {stream}: message {message.sequence}"
    data = message.data[_SEAL.size :]
    if not data or _SEAL.unpack_from(message.data)[0] != crc32(data):
        raise StorageError(f"{where} is damaged, or is not Bursa's")
    version = _SEAL.unpack_from(message.data)[1]
    if version != FORMAT_VERSION:
        problem = f"format version {version} needs a later release; this one reads {FORMAT_VERSION}"
        raise StorageError(f"{where}: {problem}")
    return data


def encode(head: EntryHeader, body: bytes = b"") -> bytes:
    return seal(_HEAD.pack(*head) + body)


def decode(stream: str, message: StreamMessage) -> LogEntry:
    data = unseal(stream, message)
    kind, *fields = _HEAD.unpack_from(data)
    return LogEntry(
        message.sequence,
        EntryHeader(EntryKind(kind), *fields),
        data[_HEAD.size :],
        message.lease_ms,
    )
