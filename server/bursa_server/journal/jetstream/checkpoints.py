"""Stores snapshots in NATS as checkpoints, so that a standby can start from one.

The leader first uploads the files in chunks to the files stream, under topics that no other leader
uses. It then appends a checkpoint entry that lists them, after which the log can be trimmed. That
entry is fenced like any other, so a deposed leader cannot publish a checkpoint. The users' report
streams and the settlement history only grow, so a leader uploads each byte of them once.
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
from bursa_server.journal.jetstream.connection import NatsUnavailableError
from bursa_server.journal.jetstream.entries import LogEntry
from bursa_server.journal.jetstream.log import CHECKPOINTS, ReplicatedLog
from bursa_server.journal.jetstream.stream import NatsStream
from bursa_server.runtime.disk import Disk, File
from bursa_server.runtime.health import ServerState

_OFFSET: Final = struct.Struct(">Q")
_UPLOAD_TIMEOUT_S: Final = 5
_FILE_NAME: Final = r"^((snapshots|streams)/\d+|settlements/history)\.[a-z]+\Z"


@stable_name("StoredFile")
class StoredFile(msgspec.Struct):
    """A file in the files stream. `size` and `checksum` cover the part that is in use."""

    name: Annotated[str, msgspec.Meta(pattern=_FILE_NAME)]
    topic: str
    size: int = 0
    checksum: int = 0


@stable_name("Checkpoint")
class Checkpoint(msgspec.Struct):
    """The files that hold the state of the exchange after journal record number `record`."""

    record: int
    files: list[StoredFile]

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @staticmethod
    def from_entry(entry: LogEntry) -> "Checkpoint":
        try:
            return msgspec.msgpack.decode(entry.body, type=Checkpoint)
        except msgspec.DecodeError as error:
            raise StorageError(f"this release cannot read the checkpoint: {error}") from None


async def latest(log: ReplicatedLog) -> Checkpoint | None:
    """Returns the log's newest checkpoint, or None if it has none."""
    entry = await log.last(CHECKPOINTS)
    return None if entry is None else Checkpoint.from_entry(entry)


class CheckpointUploader:
    """Uploads one leader's checkpoint files, and removes what is no longer needed."""

    def __init__(self, log: ReplicatedLog, disk: Disk, term: int, writer_id: int) -> None:
        self._log = log
        self._disk = disk
        self._term = term
        self._writer_id = writer_id
        self._uploaded: dict[str, StoredFile] = {}

    async def upload(self, record: int, sizes: dict[str, int]) -> Checkpoint:
        """Uploads the first `sizes[name]` bytes of each file, and returns their checkpoint.

        Bytes that were already uploaded are skipped, so after a failure the next call continues
        where this one stopped.
        """
        self._uploaded = {
            name: self._uploaded.get(name) or StoredFile(name, self._topic(name)) for name in sizes
        }
        for name, size in sizes.items():
            if self._uploaded[name].size < size:
                with closing(self._disk.open(name)) as file:
                    await self._upload_file(file, self._uploaded[name], size)
        files = [msgspec.structs.replace(stored) for stored in self._uploaded.values()]
        return Checkpoint(record, files)

    async def trim(self, previous: Checkpoint | None, current: Checkpoint) -> None:
        """Removes the entries before the previous checkpoint, and the files that are not needed.

        Both checkpoints and the entries between them are kept for a standby that is a little
        behind. Files of later terms are left alone, so even a leader that has been deposed
        meanwhile removes nothing that is needed.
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
        return f"{self._term}.{self._writer_id:x}.{name.replace('/', '.')}"

    async def _upload_file(self, file: File, uploaded: StoredFile, size: int) -> None:
        stream = self._log.files
        while uploaded.size < size:
            data = file.read(uploaded.size, min(stream.chunk_bytes, size - uploaded.size))
            if not data:
                raise StorageError(f"{file.name} ends at {uploaded.size} bytes, short of {size}")
            chunk = entries.wrap(_OFFSET.pack(uploaded.size) + data)
            await stream.append(uploaded.topic, chunk, _UPLOAD_TIMEOUT_S)
            uploaded.size += len(data)
            uploaded.checksum = crc32(data, uploaded.checksum)


class CheckpointDownloader:
    """Downloads a checkpoint's files into a directory."""

    def __init__(self, stream: NatsStream, disk: Disk) -> None:
        self._stream = stream
        self._disk = disk
        self._downloaded: dict[str, StoredFile] = {}
        self._resume_at: dict[str, int] = {}

    async def download(self, checkpoint: Checkpoint) -> None:
        """Makes the directory hold the files of `checkpoint`, and verifies their checksums.

        When called again with a later checkpoint of the same leader, it fetches only what has been
        added. Raises StorageError if a file is damaged.
        """
        for name in self._downloaded.keys() - {file.name for file in checkpoint.files}:
            del self._downloaded[name]
            self._disk.remove(name)
        for wanted in checkpoint.files:
            local = self._downloaded.get(wanted.name)
            if local is None or local.topic != wanted.topic or local.size > wanted.size:
                local = self._downloaded[wanted.name] = StoredFile(wanted.name, wanted.topic)
                self._resume_at[wanted.name] = 1
            with closing(self._disk.open(wanted.name, write=True)) as file:
                file.truncate(local.size)
                while local.size < wanted.size:
                    await self._fetch_chunks(file, local, wanted.size)
                file.sync()
            self._disk.sync_folder(wanted.name.partition("/")[0])
            if local != wanted:
                raise StorageError(f"the NATS stream {self._stream.name}: {local.name} is damaged")

    async def _fetch_chunks(self, file: File, local: StoredFile, size: int) -> None:
        """Appends the next batch of chunks to a file, up to a total of `size` bytes.

        A chunk whose upload timed out may have been stored twice, so each chunk starts with its
        offset in the file.
        """
        messages = await self._stream.read(self._resume_at[local.name], local.topic)
        for message in messages:
            chunk = entries.unwrap(self._stream.name, message)
            offset, data = _OFFSET.unpack_from(chunk)[0], chunk[_OFFSET.size :]
            if offset > local.size:
                break
            new = data[local.size - offset : size - offset]
            file.append(new)
            local.size += len(new)
            local.checksum = crc32(new, local.checksum)
            self._resume_at[local.name] = message.sequence + (offset + len(data) <= size)
            if local.size == size or message is messages[-1]:
                return
        text = f"standby: the checkpoint's {local.name} cannot be read yet"
        raise NatsUnavailableError(text, ServerState.FETCHING)
