"""A process's own copy of a replicated exchange.

It is laid out as a local exchange is, so a restart needs only the end of the log, and
`bursa verify` and `bursa archive` work on it. Its journal is not synced: the stream's is.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import closing, suppress
from typing import Any, Final

from msgspec import structs

from bursa_server.config.tables import JournalConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.replica import ReplayError
from bursa_server.errors import SnapshotError, StorageError
from bursa_server.exchange import Exchange, Pause, Writing
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.journal import snapshots, streams
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.market.inputs.settings import Settings
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.disk import Disk
from bursa_server.runtime.wakeup import Wakeup

_NOT_IN_THE_FILE: Final = ("identity", "revision", "layout")


class LocalReplica(Exchange):
    """It follows until it is given a `writer`, and then leads. Deposed, it must be thrown away,
    since its market may hold commands that the log never got."""

    def __init__(
        self,
        disk: Disk,
        config: JournalConfig,
        clock: Clock,
        recovered: Callable[[Batch], None] = lambda _: None,
        backlog: RetransmissionBuffer | None = None,
    ) -> None:
        assert config.jetstream is not None
        local = structs.replace(config, durability="os", jetstream=None)
        super().__init__(disk, local, clock, recovered, backlog)
        self.writer: LogWriter | None = None
        # The last snapshot taken: its record, and how much of which files it consists of.
        self.taken: tuple[int, dict[str, int]] = (0, {})
        self.snapshot_taken = Wakeup()
        self._settings_version = config.jetstream.settings_version
        self._writing: asyncio.Task[None] | None = None

    @property
    def index(self) -> int:
        return self.store.replica.index

    async def follow(self, record: bytes) -> None:
        try:
            batch = self.store.replica.replay(record)
        except ReplayError as error:
            raise StorageError(f"the replicated journal: {error}") from None
        await super()._commit(record)
        self._keep_replayed(batch)
        if batch.events or batch.postings:
            self.reports.write()

    def differences(self, settings: Settings) -> str:
        """The parts of `settings` that come from exchange.toml, and differ from the journal's."""
        ours = self.store.replica.market.settings
        parts = [name for name in settings.__struct_fields__ if name not in _NOT_IN_THE_FILE]
        return ",".join(name for name in parts if getattr(settings, name) != getattr(ours, name))

    def is_of_release(self, settings: Settings) -> bool:
        """Whether the journal has the same rules and layout as `settings`."""
        ours = self.store.replica.market.settings
        return (ours.revision, ours.layout) == (settings.revision, settings.layout)

    async def start(self, settings: Settings, pause: Pause | None = None) -> None:
        """A standby's file may be out of date, so it counts only if its version is the newest."""
        assert self.writer is not None
        market = self.store.replica.market
        version = self.writer.head.settings_version
        if market.started() and self._settings_version <= version:
            settings = market.settings
        await super().start(settings, pause)
        version = max(version, self._settings_version)
        self.writer.head = self.writer.head._replace(settings_version=version)

    def duties(self) -> list[Coroutine[Any, Any, None]]:
        """`take_snapshots` is not among them: it is running already."""
        return [self.settlement.run(self.engine), self.store_streams()]

    async def retire(self) -> None:
        """Lets a snapshot finish first, or it would race the next Mirror for the same files."""
        try:
            if self._writing is not None:
                with suppress(SnapshotError):
                    await self._writing
        finally:
            self.close()

    async def _commit(self, record: bytes) -> None:
        assert self.writer is not None
        await self.writer.commit(record)
        await super()._commit(record)

    async def _when_quiet(self, start: Callable[[], Writing]) -> Writing:
        """A standby applies only what is durable."""
        return start() if self.writer is None else await super()._when_quiet(start)

    def _start_snapshot(self, is_last: bool) -> Writing:
        written = super()._start_snapshot(is_last)
        if written is None:
            return None
        covered = stream_sizes(self.store.streams.sessions)
        self._writing = asyncio.create_task(self._finish(written, covered))
        return asyncio.shield(self._writing)

    async def _finish(self, written: "asyncio.Future[None]", covered: dict[str, int]) -> None:
        await written
        index = self.store.snapshot_index
        self.taken = (index, snapshot_size(self._disk, index) | covered)
        self.snapshot_taken.set()


def snapshot_size(disk: Disk, index: int) -> dict[str, int]:
    with closing(disk.open(snapshots.name_of(index))) as file:
        return {snapshots.name_of(index): file.size()}


def stream_sizes(sessions: dict[str, streams.SessionIndex]) -> dict[str, int]:
    return {streams.name_of(name): each.size for name, each in sessions.items() if each.size}
