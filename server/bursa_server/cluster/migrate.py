"""Begins a replicated journal from a local directory."""

import os
from contextlib import AsyncExitStack, closing
from pathlib import Path
from typing import Final

from bursa_server.cluster import copy
from bursa_server.cluster.local_replica import LocalReplica, snapshot_size, stream_sizes
from bursa_server.cluster.standby import draw_id
from bursa_server.config.directory import CONFIG_FILE
from bursa_server.config.tables import Config
from bursa_server.errors import InputError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.checkpoints import Uploader
from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind
from bursa_server.journal.jetstream.log import CHECKPOINTS, ReplicatedLog
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.disk import LocalDisk

_TIMEOUT_S: Final = 10


async def migrate(directory: Path, config: Config) -> int:
    """Returns the last record. The log's first entry does it all, so it is safe to run again."""
    jetstream = config.journal.jetstream
    if jetstream is None:
        raise InputError(f"{directory / CONFIG_FILE} needs a [journal.jetstream] table first")
    disk = LocalDisk(directory)
    async with AsyncExitStack() as cleanup:
        cleanup.callback(os.close, disk.lock())
        copy.install(directory)
        mirror = cleanup.enter_context(closing(LocalReplica(disk, config.journal, Clock())))
        if not mirror.index:
            raise InputError(f"{directory} has no journal to move: just start `bursa serve`")
        log = ReplicatedLog(jetstream, directory)
        cleanup.push_async_callback(log.close)
        await log.open(create=True)
        taken = InputError(f"the NATS stream {jetstream.stream} holds another exchange already")
        if last := await log.last():
            if last.head.history != copy.history_of(directory):
                raise taken
            return last.head.record
        await mirror.snapshot()
        sizes = snapshot_size(disk, mirror.index) | stream_sizes(mirror.store.streams.sessions)
        now = mirror.store.replica.market.now
        version = jetstream.settings_version
        head = EntryHeader(EntryKind.CHECKPOINT, draw_id(), draw_id(), mirror.index, now, version)
        checkpoint = await Uploader(log, disk, 0, head.writer).upload(mirror.index, sizes)
        # First, so that there is no moment at which both journals could be served.
        copy.mark(directory, head.history)
        entry = entries.encode(head, checkpoint.encode())
        if not await log.stream.append(CHECKPOINTS, entry, _TIMEOUT_S, after=0):
            raise taken
        return mirror.index
