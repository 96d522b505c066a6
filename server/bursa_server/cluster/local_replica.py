"""A process's own copy of a replicated exchange.

Its directory has the same layout as a single server's, so a restart needs only the end of the log,
and `bursa verify` and `bursa archive` work on it. The local journal is not synced to disk, because
NATS has already made every record durable.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import closing, suppress
from typing import Any, Final

from msgspec import structs

from bursa_server.config.tables import Config, JournalConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.replica import ReplayError
from bursa_server.errors import SnapshotError, StorageError
from bursa_server.exchange import Exchange, Pause, PendingSnapshot
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.journal import settlement_history, snapshots, streams
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.state import Market
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.disk import Disk
from bursa_server.runtime.wakeup import Wakeup

_NOT_FROM_CONFIG_FILE: Final = ("identity", "revision", "layout")


class LocalReplica(Exchange):
    """An exchange that replays the log as a standby, and leads once it is given a `writer`.

    After losing the lease it must be discarded, because its market may hold commands that never
    reached the log.
    """

    def __init__(
        self,
        disk: Disk,
        config: JournalConfig,
        clock: Clock,
        on_replayed: Callable[[Batch], None] = lambda _: None,
        retransmission: RetransmissionBuffer | None = None,
    ) -> None:
        assert config.jetstream is not None
        local = structs.replace(config, durability="os", jetstream=None)
        super().__init__(disk, local, clock, on_replayed, retransmission)
        self.writer: LogWriter | None = None
        # The last snapshot's record number, and how many bytes of each file belong to it.
        self.last_snapshot: tuple[int, dict[str, int]] = (0, {})
        self.snapshot_taken = Wakeup()
        self._settings_version = config.jetstream.settings_version
        self._snapshot_task: asyncio.Task[None] | None = None
        self._has_new_reports = False

    @property
    def index(self) -> int:
        """The number of the last record that has been applied."""
        return self.store.replica.index

    @property
    def market(self) -> Market:
        return self.store.replica.market

    async def replay(self, record: bytes) -> None:
        """Applies one of the leader's records, and appends it to the local journal."""
        try:
            batch = self.store.replica.replay(record)
        except ReplayError as error:
            raise StorageError(f"the replicated journal: {error}") from None
        await super()._commit(record)
        self._store_replayed(batch)
        self._has_new_reports |= bool(batch.events or batch.postings)
        if self._has_new_reports and not self.market.has_unfinished_step():
            self._has_new_reports = False
            self.reports.write()

    def differing_settings(self, settings: Settings) -> str:
        """Returns the parts of exchange.toml that differ from the journal, joined by commas."""
        journaled = self.market.settings
        parts = [name for name in settings.__struct_fields__ if name not in _NOT_FROM_CONFIG_FILE]
        return ",".join(
            name for name in parts if getattr(settings, name) != getattr(journaled, name)
        )

    def has_same_release(self, settings: Settings) -> bool:
        """Returns whether the journal has the same rules revision and layout as `settings`."""
        journaled = self.market.settings
        return (journaled.revision, journaled.layout) == (settings.revision, settings.layout)

    async def start(self, settings: Settings, pause: Pause | None = None) -> None:
        """Starts the exchange at the beginning of a term.

        A standby's exchange.toml may be out of date, so `settings` are applied only if their
        version is higher than any applied before, or if the exchange is new.
        """
        assert self.writer is not None
        version = self.writer.header.settings_version
        if self.market.started() and self._settings_version <= version:
            settings = self.market.settings
        await super().start(settings, pause)
        self._record_version(self._settings_version)

    async def reconfigure(self, config: Config, reason: str) -> bool:
        """Also records the file's version, so that no standby undoes the edit with that version."""
        has_changed = await super().reconfigure(config, reason)
        if config.journal.jetstream is not None:
            self._record_version(config.journal.jetstream.settings_version)
        return has_changed

    def _record_version(self, version: int) -> None:
        assert self.writer is not None
        version = max(version, self.writer.header.settings_version)
        self.writer.header = self.writer.header._replace(settings_version=version)

    def background_tasks(self) -> list[Coroutine[Any, Any, None]]:
        """Returns the leader's background tasks, without the snapshots that both roles take."""
        return [self.settlement.run(self.engine), self.store_streams()]

    def growing_file_sizes(self) -> dict[str, int]:
        """Returns the size of each file that belongs in a checkpoint besides the snapshot."""
        store = self.store
        sizes = {streams.name_of(name): each.size for name, each in store.streams.sessions.items()}
        # A standby of an older release would refuse a checkpoint with this file.
        if store.replica.schema.has_history:
            sizes[settlement_history.NAME] = store.settlements.size
        return {name: size for name, size in sizes.items() if size}

    async def retire(self) -> None:
        """Closes the replica once any snapshot in progress has been written.

        Otherwise that snapshot and the next LocalReplica would use the same files at the same time.
        """
        try:
            if self._snapshot_task is not None:
                with suppress(SnapshotError):
                    await self._snapshot_task
        finally:
            self.close()

    async def _commit(self, record: bytes) -> None:
        assert self.writer is not None
        await self.writer.commit(record)
        await super()._commit(record)

    async def _when_committed(self, start: Callable[[], PendingSnapshot]) -> PendingSnapshot:
        """A standby need not wait for a commit, because it applies only durable records."""
        return start() if self.writer is None else await super()._when_committed(start)

    def _start_snapshot(self, is_last: bool) -> PendingSnapshot:
        written = super()._start_snapshot(is_last)
        if written is None:
            return None
        covered = self.growing_file_sizes()
        self._snapshot_task = asyncio.create_task(self._finish_snapshot(written, covered))
        return asyncio.shield(self._snapshot_task)

    async def _finish_snapshot(
        self, written: "asyncio.Future[None]", covered: dict[str, int]
    ) -> None:
        await written
        index = self.store.snapshot_index
        self.last_snapshot = (index, snapshot_size(self._disk, index) | covered)
        self.snapshot_taken.set()


def snapshot_size(disk: Disk, index: int) -> dict[str, int]:
    """Returns the size of the snapshot at record `index`, keyed by its file name."""
    with closing(disk.open(snapshots.name_of(index))) as file:
        return {snapshots.name_of(index): file.size()}
