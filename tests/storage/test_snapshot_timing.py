import asyncio

from bursa_protocol import Query, Topic
from bursa_server.config import JournalConfig
from tests.storage.harness import order, running, send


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
