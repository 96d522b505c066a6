"""Publishes the leader's snapshots as checkpoints, and trims the log behind them."""

import asyncio
import logging
from typing import Final

from bursa_server.cluster.local_replica import LocalReplica
from bursa_server.journal.jetstream import checkpoints
from bursa_server.journal.jetstream.connection import NatsUnavailableError
from bursa_server.journal.jetstream.entries import EntryKind
from bursa_server.journal.jetstream.log import ReplicatedLog
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.runtime.disk import Disk

# Heartbeats make the log grow too, so even an idle leader takes a snapshot this often.
_MAX_INTERVAL_S: Final = 3600
_RETRY_S: Final = 1

log = logging.getLogger("bursa.cluster")


class Checkpointer:
    """The leader's background task that turns each local snapshot into a checkpoint."""

    def __init__(
        self, journal: ReplicatedLog, disk: Disk, replica: LocalReplica, writer: LogWriter
    ) -> None:
        # The record number of the last checkpoint that this leader published.
        self.record = 0
        self._log = journal
        self._replica = replica
        self._writer = writer
        self._uploader = checkpoints.CheckpointUploader(
            journal, disk, writer.term, writer.header.writer_id
        )

    async def run(self) -> None:
        """Publishes snapshots until it is cancelled, and retries while NATS is unavailable."""
        replica = self._replica
        # Skip a snapshot that was taken as a standby, because uploading it would slow the takeover.
        replica.snapshot_taken.clear()
        while True:
            try:
                async with asyncio.timeout(_MAX_INTERVAL_S):
                    await replica.snapshot_taken.wait()
            except TimeoutError:
                await replica.engine.advance_to(replica.engine.advance())
                await replica.snapshot()
                continue
            try:
                await self._publish()
            except NatsUnavailableError as error:
                log.warning("could not publish a checkpoint; trying again", extra={"cause": error})
                await asyncio.sleep(_RETRY_S)
                replica.snapshot_taken.set()

    async def _publish(self) -> None:
        previous = await checkpoints.latest(self._log)
        record, sizes = self._replica.last_snapshot
        # The previous leader's checkpoint may be newer than a snapshot that this process began
        # while it was a standby.
        if previous is not None and previous.record >= record:
            return
        checkpoint = await self._uploader.upload(record, sizes)
        await self._writer.write(EntryKind.CHECKPOINT, checkpoint.encode())
        await self._uploader.trim(previous, checkpoint)
        self.record = record
        log.info("put a snapshot on the stream", extra={"record": record})
