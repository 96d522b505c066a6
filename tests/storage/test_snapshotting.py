import asyncio
from contextlib import closing

import pytest

from bursa_protocol import Query, Topic
from bursa_server.config.tables import JournalConfig
from bursa_server.errors import StorageError
from bursa_server.journal import segments
from bursa_server.journal.segments import LocalJournal
from bursa_server.runtime.disk import LocalDisk
from tests.support.exchange import order, running, send


async def test_requests_that_cause_many_reports_bring_the_next_snapshot_nearer(tmp_path):
    async with running(tmp_path, journal=JournalConfig(snapshot_every=1000)) as exchange:
        user = next(iter(exchange.engine.market.users))
        await send(exchange, user, *(order(id, "buy", 1, "39") for id in range(1, 301)))
        await send(exchange, user, *(Query(id, "", Topic.ORDERS) for id in range(1, 11)))
        taking = asyncio.create_task(exchange.take_snapshots())
        async with asyncio.timeout(30):
            while not exchange.store.snapshot_index:
                await exchange.engine.durable()
        taking.cancel()


async def test_a_commit_after_a_failed_new_segment_names_that_failure(tmp_path):
    with closing(LocalJournal(LocalDisk(tmp_path))) as journal:
        journal.open_for_writing()
        (tmp_path / f"{segments.name_of(2)}.tmp").mkdir()
        with pytest.raises(StorageError, match="Is a directory"):
            journal.roll(2)
        with pytest.raises(StorageError, match="Is a directory"):
            await journal.append(b"record")
