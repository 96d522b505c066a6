"""A data directory's snapshots and streams, and recovery from them."""

import asyncio
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress

from bursa_server.engine.batch import Batch
from bursa_server.engine.replica import ReplayError, Replica
from bursa_server.errors import SnapshotError, StorageError, SyncError
from bursa_server.journal import retransmission_file, snapshots, streams
from bursa_server.journal.framing import DamageError
from bursa_server.journal.segments import SegmentEntry
from bursa_server.journal.streams import Streams
from bursa_server.runtime import disk as files
from bursa_server.runtime import pauses
from bursa_server.runtime.disk import Disk

log = logging.getLogger("bursa.journal")


def replay(replica: Replica, entry: SegmentEntry) -> Batch:
    try:
        return replica.replay(entry.record)
    except ReplayError as error:
        raise StorageError(f"{entry.source}: offset {entry.offset}: {error}") from None


class DataStore:
    """Opens at the newest sound snapshot. The records after it are the caller's to replay."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._damaged: list[int] = []
        # Files that must be synced before the next snapshot may rely on them.
        self._unsynced: dict[str, None] = {}
        # First, since replay needs room, and a snapshot may be what filled the disk.
        for name in disk.names(snapshots.FOLDER):
            if name.endswith(".tmp"):
                disk.remove(name)
        snapshot = self._newest_snapshot()
        self.replica = snapshot.replica() if snapshot else Replica()
        self.streams = Streams(disk, snapshot.sessions if snapshot else {})
        self.snapshot_index = self.replica.index
        if snapshot and snapshot.sessions:
            # Earlier sessions are checked as they are read, so a start does not slow with age.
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
        """Follows the replay, which must have got as far as every snapshot that was passed over."""
        if self._damaged and self._damaged[0] > self.replica.index:
            raise StorageError(
                f"{snapshots.name_of(self._damaged[0])} is damaged, and the journal ends "
                f"before it, at record {self.replica.index}"
            )
        for index in self._damaged:
            name = snapshots.name_of(index)
            files.install(self._disk, name, f"{name}.damaged")
        self._damaged = []

    def read_backlog(self) -> list[retransmission_file.Held]:
        """What the feed could retransmit at the snapshot that the store was opened at."""
        return retransmission_file.read(
            self._disk, self.replica.market.settings.identity, self.snapshot_index
        )

    def start_snapshot(
        self, unsynced_segments: list[str], backlog: Iterable[retransmission_file.Held] = ()
    ) -> "asyncio.Task[None]":
        """Captures this very moment, at which everything applied must be durable.

        After a SnapshotError, from here or from the task, it can be tried again.
        """
        index = self.replica.index
        self._unsynced |= dict.fromkeys(unsynced_segments + self.streams.checkpoint())
        # Only we give it its real name, so the job of a server that was killed does no harm.
        temporary = f"{snapshots.name_of(index)}.{os.getpid()}.tmp"
        with _survivable():
            written = self._disk.aside(lambda: self._write(temporary, list(backlog)))
        return asyncio.create_task(self._install(written, temporary, index))

    def _write(self, temporary: str, backlog: list[retransmission_file.Held]) -> None:
        try:
            for name in self._unsynced:
                with closing(self._disk.open(name, write=True)) as file:
                    file.sync()
            for folder in sorted({name.partition("/")[0] for name in self._unsynced}):
                self._disk.sync_folder(folder)
        except StorageError as error:
            raise SyncError(str(error)) from error
        snapshots.write(self._disk, temporary, self.replica, self.streams.sessions)
        if backlog:
            identity, index = self.replica.market.settings.identity, self.replica.index
            with suppress(StorageError):
                retransmission_file.write(self._disk, identity, index, backlog)

    async def _install(self, written: "asyncio.Future[None]", temporary: str, index: int) -> None:
        try:
            with _survivable():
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
def _survivable() -> Iterator[None]:
    try:
        yield
    except SyncError:
        raise
    except StorageError as error:
        raise SnapshotError(str(error)) from error
