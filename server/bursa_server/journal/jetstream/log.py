"""An exchange's two NATS streams, and a reader for the one that is its log."""

from collections.abc import Iterator
from pathlib import Path
from typing import Final

from bursa_server.config.tables import JetStreamConfig
from bursa_server.errors import StorageError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.connection import NatsConnection
from bursa_server.journal.jetstream.entries import EntryKind, LogEntry
from bursa_server.journal.jetstream.stream import NatsStream, StreamMessage
from bursa_server.journal.jetstream.sync_check import check_sync

# The log's topics. Checkpoints have their own, so that NATS can look up the newest one.
ENTRIES: Final = "entry"
CHECKPOINTS: Final = "checkpoint"


class LogTrimmedError(Exception):
    """The entries after `record` have been trimmed, so the reader must load a checkpoint."""

    def __init__(self, record: int) -> None:
        self.record = record


class ReplicatedLog:
    """The two streams: `stream` holds the log entries, and `files` the checkpoint files."""

    def __init__(self, config: JetStreamConfig, directory: Path) -> None:
        # Each stream has its own connection, so that an upload never delays a commit.
        self._connections = [NatsConnection(config, directory), NatsConnection(config, directory)]
        self._config = config
        # A leader and a standby both use this connection constantly, so it stays open.
        self.connection = self._connections[0]
        self.stream = NatsStream(self._connections[0], config.stream)
        self.files = NatsStream(self._connections[1], f"{config.stream}_files")

    async def open(self, create: bool) -> None:
        """Checks that the streams and the nodes are configured safely.

        A missing stream is created if `create` is true, and otherwise raises StorageError.
        """
        await self.stream.ensure(self._config.replicas, create)
        await self.files.ensure(self._config.replicas, create)
        await check_sync(self._connections[1], self._config.replicas)

    async def close(self) -> None:
        for connection in self._connections:
            await connection.close()

    async def last(self, topic: str = ">") -> LogEntry | None:
        """Returns the newest entry of one topic, or by default of the whole log."""
        message = await self.stream.last(topic)
        return None if message is None else self.decode(message)

    async def find(self, record: int, last: LogEntry) -> LogEntry:
        """Returns the oldest remaining entry whose record number is at least `record`.

        This is a binary search that ends at `last`, which must itself be such an entry.
        """
        low, found = 1, last
        high = last.sequence
        while low < high:
            middle = (low + high) // 2
            message = await self.stream.first(middle)
            entry = found if message is None else self.decode(message)
            if entry.header.record >= record:
                high, found = middle, entry
            else:
                low = entry.sequence + 1
        return found

    def decode(self, message: StreamMessage) -> LogEntry:
        return entries.decode(self.stream.name, message)


class LogReader:
    """Reads the log in order, starting after `last_entry`, and reassembles its records."""

    def __init__(self, log: ReplicatedLog, last_entry: LogEntry) -> None:
        self.last_entry = last_entry
        # The number of claims since the last record.
        self.empty_terms = int(last_entry.header.kind is EntryKind.CLAIM)
        # The sequence number of the last claim that this reader has read.
        self.term = 0
        self._log = log
        self._parts: list[bytes] = []

    async def fetch(self) -> list[StreamMessage]:
        """Returns the next messages, or an empty list if there are none yet.

        Raises LogTrimmedError if the next entry is no longer in the log.
        """
        start = self.last_entry.sequence + 1
        messages = await self._log.stream.read(start)
        if not messages or messages[-1].sequence == start + len(messages) - 1:
            return messages
        # The batch has a gap. It may exist only on the replica that answered, so check with the
        # node that leads the stream.
        message = await self._log.stream.first(start)
        if message is not None and message.sequence != start:
            raise LogTrimmedError(self.last_entry.header.record)
        return [message] if message else []

    def records(self, messages: list[StreamMessage]) -> Iterator[bytes]:
        """Yields the complete records in `messages`, and advances `last_entry` past them."""
        for message in messages:
            entry = self._log.decode(message)
            if entry.header.log_id != self.last_entry.header.log_id:
                raise StorageError(f"the NATS stream {self._log.stream.name} was replaced")
            self.last_entry = entry
            if entry.header.kind is EntryKind.CLAIM:
                self._parts = []
                self.empty_terms += 1
                self.term = entry.sequence
            elif entry.header.kind is EntryKind.PART:
                self._parts.append(entry.body)
            elif entry.header.kind is EntryKind.RECORD:
                self.empty_terms = 0
                parts, self._parts = self._parts, []
                yield b"".join((*parts, entry.body))
