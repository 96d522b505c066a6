"""Snapshots on the stream, so that a new standby can start and the log can be trimmed.

A checkpoint is a log entry, and so is fenced like any other. It names files that were uploaded
before it, under topics of that leader's own. Report streams only grow, so a leader uploads each
byte of them once.
"""

import re
import struct
from contextlib import closing
from typing import Annotated, Final
from zlib import crc32

import msgspec

from bursa_protocol.names import stable_name
from bursa_server.errors import StorageError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.connection import UnavailableError
from bursa_server.journal.jetstream.entries import LogEntry
from bursa_server.journal.jetstream.log import CHECKPOINTS, ReplicatedLog
from bursa_server.journal.jetstream.stream import NatsStream
from bursa_server.runtime.disk import Disk, File
from bursa_server.runtime.health import ServerState

_OFFSET: Final = struct.Struct(">Q")
_UPLOAD_TIMEOUT_S: Final = 5


@stable_name("StoredFile")
class StoredFile(msgspec.Struct):
    name: Annotated[str, msgspec.Meta(pattern=r"^(snapshots|streams)/\d+\.[a-z]+\Z")]
    topic: str
    size: int = 0
    checksum: int = 0


@stable_name("Checkpoint")
class Checkpoint(msgspec.Struct):
    record: int
    files: list[StoredFile]

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @staticmethod
    def of(entry: LogEntry) -> "Checkpoint":
        try:
            return msgspec.msgpack.decode(entry.body, type=Checkpoint)
        except msgspec.DecodeError as error:
            raise StorageError(f"this release cannot read the checkpoint: {error}") from None


async def latest(log: ReplicatedLog) -> Checkpoint | None:
    entry = await log.last(CHECKPOINTS)
    return None if entry is None else Checkpoint.of(entry)


class Uploader:
    def __init__(self, log: ReplicatedLog, disk: Disk, term: int, writer: int) -> None:
        self._log = log
        self._disk = disk
        self._term = term
        self._writer = writer
        self._sent: dict[str, StoredFile] = {}

    async def upload(self, record: int, sizes: dict[str, int]) -> Checkpoint:
        """Uploads that much of each file. After a failure, the next call carries on."""
        self._sent = {
            name: self._sent.get(name) or StoredFile(name, self._topic(name)) for name in sizes
        }
        for name, size in sizes.items():
            if self._sent[name].size < size:
                with closing(self._disk.open(name)) as file:
                    await self._send(file, self._sent[name], size)
        return Checkpoint(record, [msgspec.structs.replace(each) for each in self._sent.values()])

    async def trim(self, previous: Checkpoint | None, current: Checkpoint) -> None:
        """Keeps all that follows the previous checkpoint, for a standby that is a little behind.

        Done late, by a leader since deposed, it still removes nothing that anyone needs.
        """
        last = await self._log.last()
        if previous is not None and last is not None:
            start = await self._log.find(previous.record, last)
            await self._log.stream.drop_before(start.sequence)
        needed = {file.topic for each in (previous, current) if each for file in each.files}
        for topic in await self._log.files.topics():
            term = re.match(r"\d+", topic)
            if topic not in needed and term and int(term[0]) <= self._term:
                await self._log.files.drop_topic(topic)

    def _topic(self, name: str) -> str:
        return f"{self._term}.{self._writer:x}.{name.replace('/', '.')}"

    async def _send(self, file: File, sent: StoredFile, size: int) -> None:
        stream = self._log.files
        while sent.size < size:
            data = file.read(sent.size, min(stream.piece_bytes, size - sent.size))
            if not data:
                raise StorageError(f"{file.name} ends at {sent.size} bytes, short of {size}")
            piece = entries.seal(_OFFSET.pack(sent.size) + data)
            await stream.append(sent.topic, piece, _UPLOAD_TIMEOUT_S)
            sent.size += len(data)
            sent.checksum = crc32(data, sent.checksum)


class Downloader:
    """Asked for a later checkpoint of the same leader, it fetches only what has been added."""

    def __init__(self, stream: NatsStream, disk: Disk) -> None:
        self._stream = stream
        self._disk = disk
        self._held: dict[str, StoredFile] = {}
        self._resume_at: dict[str, int] = {}

    async def download(self, checkpoint: Checkpoint) -> None:
        for name in self._held.keys() - {file.name for file in checkpoint.files}:
            del self._held[name]
            self._disk.remove(name)
        for wanted in checkpoint.files:
            held = self._held.get(wanted.name)
            if held is None or held.topic != wanted.topic or held.size > wanted.size:
                held = self._held[wanted.name] = StoredFile(wanted.name, wanted.topic)
                self._resume_at[wanted.name] = 1
            with closing(self._disk.open(wanted.name, write=True)) as file:
                file.truncate(held.size)
                while held.size < wanted.size:
                    await self._fetch(file, held, wanted.size)
                file.sync()
            self._disk.sync_folder(wanted.name.partition("/")[0])
            if held != wanted:
                raise StorageError(f"the NATS stream {self._stream.name}: {held.name} is damaged")

    async def _fetch(self, file: File, held: StoredFile, size: int) -> None:
        """A piece whose upload timed out may be there twice, so each says where it belongs."""
        messages = await self._stream.read(self._resume_at[held.name], held.topic)
        for message in messages:
            piece = entries.unseal(self._stream.name, message)
            offset, data = _OFFSET.unpack_from(piece)[0], piece[_OFFSET.size :]
            if offset > held.size:
                break
            new = data[held.size - offset : size - offset]
            file.append(new)
            held.size += len(new)
            held.checksum = crc32(new, held.checksum)
            self._resume_at[held.name] = message.sequence + (offset + len(data) <= size)
            if held.size == size or message is messages[-1]:
                return
        text = f"standby: the checkpoint's {held.name} cannot be read yet"
        raise UnavailableError(text, ServerState.FETCHING)
