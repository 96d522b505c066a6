"""The leader's duty of putting its snapshots on the stream, and trimming the log behind them."""

import asyncio
import logging
from typing import Final

from bursa_server.cluster.local_replica import LocalReplica
from bursa_server.journal.jetstream import checkpoints
from bursa_server.journal.jetstream.connection import UnavailableError
from bursa_server.journal.jetstream.entries import EntryKind
from bursa_server.journal.jetstream.log import ReplicatedLog
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.market.inputs.commands import Tick
from bursa_server.runtime.disk import Disk

# An idle leader's beats fill the log too, so it takes a snapshot at least this often.
_LONGEST_INTERVAL_S: Final = 3600
_RETRY_S: Final = 1

log = logging.getLogger("bursa.cluster")


class Checkpointer:
    def __init__(
        self, journal: ReplicatedLog, disk: Disk, mirror: LocalReplica, writer: LogWriter
    ) -> None:
        # The last snapshot that it has put on the stream.
        self.record = 0
        self._log = journal
        self._mirror = mirror
        self._writer = writer
        self._uploader = checkpoints.Uploader(journal, disk, writer.term, writer.head.writer)

    async def run(self) -> None:
        mirror = self._mirror
        # Not what it took as a standby: the takeover has better things to do.
        mirror.snapshot_taken.clear()
        while True:
            try:
                async with asyncio.timeout(_LONGEST_INTERVAL_S):
                    await mirror.snapshot_taken.wait()
            except TimeoutError:
                mirror.engine.execute(Tick(mirror.engine.advance()))
                await mirror.snapshot()
                continue
            try:
                await self._publish()
            except UnavailableError as error:
                log.warning("a snapshot did not reach the stream", extra={"cause": error})
                await asyncio.sleep(_RETRY_S)
                mirror.snapshot_taken.set()

    async def _publish(self) -> None:
        previous = await checkpoints.latest(self._log)
        record, sizes = self._mirror.taken
        # The last leader's may be newer than one that this process began as a standby.
        if previous is not None and previous.record >= record:
            return
        checkpoint = await self._uploader.upload(record, sizes)
        await self._writer.write(EntryKind.CHECKPOINT, checkpoint.encode())
        await self._uploader.trim(previous, checkpoint)
        self.record = record
        log.info("put a snapshot on the stream", extra={"record": record})
