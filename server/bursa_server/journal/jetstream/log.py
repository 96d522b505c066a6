"""An exchange's two streams, and reading the one that is its log."""

from collections.abc import Iterator
from pathlib import Path
from typing import Final

from bursa_server.config.tables import JetStreamConfig
from bursa_server.errors import StorageError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.connection import NatsConnection
from bursa_server.journal.jetstream.entries import EntryKind, LogEntry
from bursa_server.journal.jetstream.stream import NatsStream, StreamMessage
from bursa_server.journal.jetstream.syncing import check_sync

# The log's topics. Checkpoints have their own, so that the last can be asked for.
ENTRIES: Final = "entry"
CHECKPOINTS: Final = "checkpoint"


class TrimmedError(Exception):
    """The log no longer goes back to what follows `record`: start from a checkpoint."""

    def __init__(self, record: int) -> None:
        self.record = record


class ReplicatedLog:
    """`stream` holds the entries, and `files` what the checkpoints among them name."""

    def __init__(self, config: JetStreamConfig, directory: Path) -> None:
        # One each, so that a snapshot on its way never holds up a commit.
        self._connections = [NatsConnection(config, directory), NatsConnection(config, directory)]
        self._config = config
        # The one that a leader and a standby both keep in use.
        self.connection = self._connections[0]
        self.stream = NatsStream(self._connections[0], config.stream)
        self.files = NatsStream(self._connections[1], f"{config.stream}_files")

    async def open(self, create: bool) -> None:
        await self.stream.ensure(self._config.replicas, create)
        await self.files.ensure(self._config.replicas, create)
        await check_sync(self._connections[1], self._config.replicas)

    async def close(self) -> None:
        for connection in self._connections:
            await connection.close()

    async def last(self, topic: str = ">") -> LogEntry | None:
        message = await self.stream.last(topic)
        return None if message is None else self.decode(message)

    async def find(self, record: int, last: LogEntry) -> LogEntry:
        """The first entry that is still kept and has got as far as `record`, as `last` has."""
        low, found = 1, last
        high = last.sequence
        while low < high:
            middle = (low + high) // 2
            message = await self.stream.first(middle)
            entry = found if message is None else self.decode(message)
            if entry.head.record >= record:
                high, found = middle, entry
            else:
                low = entry.sequence + 1
        return found

    def decode(self, message: StreamMessage) -> LogEntry:
        return entries.decode(self.stream.name, message)


class LogReader:
    """Goes through the log in order. `tip` is the last entry that it has taken."""

    def __init__(self, log: ReplicatedLog, tip: LogEntry) -> None:
        self.tip = tip
        # Claims since the last record.
        self.barren_terms = int(tip.head.kind is EntryKind.CLAIM)
        # The sequence number of the last claim that it has read.
        self.term = 0
        self._log = log
        self._parts: list[bytes] = []

    async def fetch(self) -> list[StreamMessage]:
        """The messages that come next, if there are any yet."""
        start = self.tip.sequence + 1
        messages = await self._log.stream.read(start)
        if not messages or messages[-1].sequence == start + len(messages) - 1:
            return messages
        # There is a gap. Only the stream's leader can say that it is no replica's own.
        message = await self._log.stream.first(start)
        if message is not None and message.sequence != start:
            raise TrimmedError(self.tip.head.record)
        return [message] if message else []

    def records(self, messages: list[StreamMessage]) -> Iterator[bytes]:
        for message in messages:
            entry = self._log.decode(message)
            if entry.head.history != self.tip.head.history:
                raise StorageError(f"the NATS stream {self._log.stream.name} was replaced")
            self.tip = entry
            if entry.head.kind is EntryKind.CLAIM:
                self._parts = []
                self.barren_terms += 1
                self.term = entry.sequence
            elif entry.head.kind is EntryKind.PART:
                self._parts.append(entry.body)
            elif entry.head.kind is EntryKind.RECORD:
                self.barren_terms = 0
                parts, self._parts = self._parts, []
                yield b"".join((*parts, entry.body))
