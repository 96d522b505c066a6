"""Starts a replicated journal from a single server's directory."""

import os
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Final

from bursa_server.cluster import replica_directory
from bursa_server.cluster.local_replica import LocalReplica, snapshot_size
from bursa_server.cluster.standby import random_id
from bursa_server.config.directory import CONFIG_FILE
from bursa_server.config.tables import Config
from bursa_server.errors import InputError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.checkpoints import CheckpointUploader
from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind
from bursa_server.journal.jetstream.log import CHECKPOINTS, ReplicatedLog
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.disk import LocalDisk

_TIMEOUT_S: Final = 10


async def migrate(directory: Path, config: Config) -> int:
    """Makes the directory's state the first checkpoint of a new log, and returns its last record.

    The migration takes effect with that single entry, so it is safe to run again after an
    interruption. Raises InputError if the stream already holds another exchange.
    """
    jetstream = config.journal.jetstream
    if jetstream is None:
        raise InputError(f"{directory / CONFIG_FILE} needs a [journal.jetstream] table first")
    disk = LocalDisk(directory)
    async with AsyncExitStack() as cleanup:
        cleanup.callback(os.close, disk.lock())
        replica_directory.install(directory)
        replica = cleanup.enter_context(closing(LocalReplica(disk, config.journal, Clock())))
        if not replica.index:
            raise InputError(f"{directory} has no journal to move: just start `bursa serve`")
        log = ReplicatedLog(jetstream, directory)
        cleanup.push_async_callback(log.close)
        await log.open(create=True)
        stream_in_use = InputError(
            f"the NATS stream {jetstream.stream} holds another exchange already"
        )
        if last := await log.last():
            if last.header.log_id != replica_directory.read_log_id(directory):
                raise stream_in_use
            return last.header.record
        await replica.snapshot()
        sizes = snapshot_size(disk, replica.index) | replica.growing_file_sizes()
        now = replica.market.now
        version = jetstream.settings_version
        header = EntryHeader(
            EntryKind.CHECKPOINT, random_id(), random_id(), replica.index, now, version
        )
        checkpoint = await CheckpointUploader(log, disk, 0, header.writer_id).upload(
            replica.index, sizes
        )
        # Mark the directory first, so that the local and the replicated journal can never both be
        # served.
        replica_directory.write_log_id(directory, header.log_id)
        entry = entries.encode(header, checkpoint.encode())
        if not await log.stream.append(CHECKPOINTS, entry, _TIMEOUT_S, after=0):
            raise stream_in_use
        return replica.index
