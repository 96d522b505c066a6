"""Takes snapshots of a data directory, and recovers from them.

The journal is the only source of truth, and replaying it from its first record would rebuild
everything else. That would take longer every day, so the server takes snapshots. A snapshot holds
the market after one record, together with an index of the users' report streams at that point.

Recovery has three steps. A new `DataStore` loads the newest snapshot that is not damaged, or starts
with an empty market if there is none. The caller then replays the journal's later records, which
also rebuilds the later part of the report streams. Finally, `finish_recovery` checks that the
replay got at least as far as any damaged snapshot that was skipped. If it did not, acknowledged
records are missing, and the server must not start.

A snapshot is written by a forked process, so trading continues meanwhile. The order of its steps is
what makes a crash safe at any point. The child first syncs the files that the snapshot relies on,
which are the report streams, the settlement history and any unsynced journal segments. It then
writes the snapshot under a temporary name and syncs that. Only when the child has succeeded
does the server rename the file and remove the oldest snapshots. A snapshot that has its proper name
is therefore always complete, and so is everything that it refers to.

Most failures to write a snapshot are harmless, because the journal still has everything. They are
raised as SnapshotError, and the caller can try again. The exception is a failure to sync the files
that the snapshot relies on. That data may be lost although it still reads back correctly, so a
SyncError stops the server. See guarantees.md#recovery.
"""

import asyncio
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress

from bursa_server.engine.batch import Batch
from bursa_server.engine.replica import ReplayError, Replica
from bursa_server.errors import SnapshotError, StorageError, SyncError
from bursa_server.journal import retransmission_file, settlement_history, snapshots, streams
from bursa_server.journal.framing import DamageError
from bursa_server.journal.segments import SegmentEntry
from bursa_server.journal.streams import ReportStreams
from bursa_server.runtime import disk as files
from bursa_server.runtime import pauses
from bursa_server.runtime.disk import Disk

log = logging.getLogger("bursa.journal")


def replay(replica: Replica, entry: SegmentEntry) -> Batch:
    """Replays one journal entry. On failure it raises StorageError with the file and offset."""
    try:
        return replica.replay(entry.record)
    except ReplayError as error:
        raise StorageError(f"{entry.source}: offset {entry.offset}: {error}") from None


class DataStore:
    """Holds a data directory's replica, report streams and settlement history, and takes snapshots.

    A new store is at the newest valid snapshot. The caller must replay the records after it.
    """

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._damaged: list[int] = []
        # The files that must be synced before the next snapshot may rely on them.
        self._unsynced: dict[str, None] = {}
        # Unfinished snapshots are removed first. Replay needs disk space, and one of them may be
        # what filled the disk.
        for name in disk.names(snapshots.FOLDER):
            if name.endswith(".tmp"):
                disk.remove(name)
        snapshot = self._newest_snapshot()
        self.replica = snapshot.replica() if snapshot else Replica()
        self.streams = ReportStreams(disk, snapshot.sessions if snapshot else {})
        self.snapshot_index = self.replica.index
        self.settlements = settlement_history.SettlementHistory(disk, self.snapshot_index)
        if snapshot and snapshot.sessions:
            # Earlier sessions are checked only when they are read, so that starting does not get
            # slower as the exchange gets older.
            current = self.streams.current
            streams.check(disk, current, snapshot.sessions[current])

    def _newest_snapshot(self) -> snapshots.SnapshotFile | None:
        for index in reversed(snapshots.indexes(self._disk)):
            try:
                return snapshots.read(self._disk, index)
            except DamageError as damage:
                log.error("a snapshot is damaged; trying an older one", extra={"error": damage})
                self._damaged.append(index)
        return None

    def finish_recovery(self) -> None:
        """Renames the damaged snapshots that were skipped. Call it after the replay.

        Raises StorageError if the journal ended before one of those snapshots.
        """
        if self._damaged and self._damaged[0] > self.replica.index:
            raise StorageError(
                f"{snapshots.name_of(self._damaged[0])} is damaged, and the journal ends "
                f"before it, at record {self.replica.index}"
            )
        for index in self._damaged:
            name = snapshots.name_of(index)
            files.install(self._disk, name, f"{name}.damaged")
        self._damaged = []

    def read_retransmission_buffer(self) -> list[retransmission_file.BufferedRun]:
        """Returns the market data that was saved with the snapshot that the store loaded."""
        return retransmission_file.read(
            self._disk, self.replica.market.settings.identity, self.snapshot_index
        )

    def start_snapshot(
        self,
        unsynced_segments: list[str],
        retransmission: Iterable[retransmission_file.BufferedRun] = (),
    ) -> "asyncio.Task[None]":
        """Starts a snapshot of the present state, and returns the task that completes it.

        Every command that has been applied must already be durable. If this method or the task
        raises SnapshotError, the caller may try again.
        """
        index = self.replica.index
        self._unsynced |= dict.fromkeys(unsynced_segments + self.streams.checkpoint())
        # The child writes to a temporary name, and only this process renames the file. So a child
        # that outlives a killed server cannot install a snapshot.
        temporary = f"{snapshots.name_of(index)}.{os.getpid()}.tmp"
        with _as_snapshot_error():
            self.settlements.save(index)
            self._unsynced[settlement_history.NAME] = None
            written = self._disk.run_in_background(
                lambda: self._write_snapshot(temporary, list(retransmission))
            )
        return asyncio.create_task(self._install_snapshot(written, temporary, index))

    def _write_snapshot(
        self, temporary: str, retransmission: list[retransmission_file.BufferedRun]
    ) -> None:
        """Syncs the files that the snapshot relies on, and writes it. This runs in the child."""
        try:
            for name in self._unsynced:
                with closing(self._disk.open(name, write=True)) as file:
                    file.sync()
            for folder in sorted({name.partition("/")[0] for name in self._unsynced}):
                self._disk.sync_folder(folder)
        except StorageError as error:
            raise SyncError(str(error)) from error
        snapshots.write(self._disk, temporary, self.replica, self.streams.sessions)
        if retransmission:
            identity, index = self.replica.market.settings.identity, self.replica.index
            with suppress(StorageError):
                retransmission_file.write(self._disk, identity, index, retransmission)

    async def _install_snapshot(
        self, written: "asyncio.Future[None]", temporary: str, index: int
    ) -> None:
        try:
            with _as_snapshot_error():
                await written
                self._unsynced = {}
                with pauses.SNAPSHOT:
                    files.install(self._disk, temporary, snapshots.name_of(index))
                    self.snapshot_index = index
                    for old in snapshots.indexes(self._disk)[: -snapshots.KEPT]:
                        self._disk.remove(snapshots.name_of(old))
        except SnapshotError:
            with suppress(StorageError):
                self._disk.remove(temporary)
            raise


@contextmanager
def _as_snapshot_error() -> Iterator[None]:
    """Converts a StorageError to a SnapshotError, unless it is a SyncError."""
    try:
        yield
    except SyncError:
        raise
    except StorageError as error:
        raise SnapshotError(str(error)) from error
