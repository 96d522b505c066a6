"""Work that outlasts the lease is done after a few takeovers. Other takeovers are not slowed."""

import asyncio
import sys
import time
from contextlib import suppress

import pytest

from bursa_client import connect
from bursa_client.admin import AdminError
from bursa_loadtest.replicated.processes import first_that_is, members
from bursa_protocol import Accepted
from bursa_server.journal.jetstream import lease_backoff as stretching
from bursa_server.journal.jetstream.connection import UnavailableError
from bursa_server.journal.jetstream.entries import EntryKind
from bursa_server.journal.jetstream.lease_backoff import LeaseBackoff
from bursa_server.journal.jetstream.writer import DeposedError
from tests.cluster import slow
from tests.cluster.relay import Relay
from tests.cluster.venue import REFERENCE, SYMBOL, until
from tests.cluster.writing import next_writer, take_over

LEASE_S = 0.5
SLOW_S = 1


@pytest.fixture
def start_slow(cluster, tmp_path):
    with members(tmp_path, cluster.config(lease_ms=int(LEASE_S * 1000))) as (pair, passwords):

        async def start(mark, how):
            for process in pair:
                process.bursa = [sys.executable, "-P", slow.__file__, mark, str(SLOW_S), how]
                process.start()
            await first_that_is("following", pair)
            await insist(pair, REFERENCE)
            return pair, passwords

        yield start


async def insist(pair, action):
    for _ in range(10):
        with suppress(AdminError):
            return await (await first_that_is("ok", pair)).send(action | {"key": action["do"]})
    pytest.fail("it deposed every leader")


async def test_a_slow_request_that_is_sent_to_each_leader_is_answered(start_slow):
    pair, passwords = await start_slow("qty=77", "spin")
    gateways = ",".join(process.gateway for process in pair)
    async with asyncio.timeout(60), connect(gateways, "demo1", passwords["demo1"]) as trader:
        assert isinstance(await trader.buy(SYMBOL, 77, "39"), Accepted)
        assert len(await trader.open_orders()) == 1
    assert all("held up for longer than its lease" in process.log for process in pair)


async def test_an_action_that_blocks_without_working_is_done_too(start_slow):
    pair, _ = await start_slow("sluggish", "sleep")
    await insist(pair, {"do": "account", "name": "sluggish", "collateral": 1})
    assert all("held up for longer than its lease" in process.log for process in pair)


def work(seconds):
    until_s = time.thread_time() + seconds
    while time.thread_time() < until_s:
        pass


async def lead_briefly(log, lease_s, stretch):
    """On a busy machine, a claim for so short a lease can time out."""
    while True:
        with suppress(UnavailableError):
            writer = await next_writer(log, lease_s, stretch)
            if await writer.claim():
                return writer


async def lose_lease(log, stretch, hold_up):
    writer = await lead_briefly(log, LEASE_S, stretch)
    hold_up(LEASE_S)
    with pytest.raises(DeposedError):
        await writer.commit(b"late")


@pytest.mark.parametrize(
    ("hold_ups", "is_stretched"),
    [([work], True), ([time.sleep], False), ([time.sleep, time.sleep], True)],
    ids=["busy", "paused", "blocked twice"],
)
async def test_what_earns_a_longer_lease(open_log, hold_ups, is_stretched):
    log, stretch = await open_log(), LeaseBackoff()
    for hold_up in hold_ups:
        await lose_lease(log, stretch, hold_up)
    await take_over(log, stretch=stretch)
    assert ((await log.last()).lease_ms > 0) == is_stretched


async def test_losing_nats_earns_none(open_log, cluster):
    stretch = LeaseBackoff()
    async with Relay(cluster.servers[0]) as relay:
        log = await open_log(relay.address)
        for _ in range(2):
            writer = await lead_briefly(log, 2 * LEASE_S, stretch)
            relay.replies.clear()
            with pytest.raises(DeposedError, match="no quorum"):
                await writer.commit(b"lost")
            await log.close()
            relay.release()
            await relay.drained()
    assert stretch.lease_ms == 0


async def test_every_entry_carries_the_lease_until_the_leader_is_steady(open_log, monkeypatch):
    log, stretch = await open_log(), LeaseBackoff()
    stretch.held_up(40, was_working=True)
    writer = await take_over(log, stretch=stretch)
    await writer.commit(b"x" * (log.stream.piece_bytes + 1))
    await writer.write(EntryKind.CHECKPOINT, b"y")
    monkeypatch.setattr(stretching, "STEADY_S", 0)
    await writer.write(EntryKind.BEAT)
    while len(messages := await log.stream.read(1)) < writer.sequence:
        pass
    assert [message.lease_ms for message in messages] == [80_000] * 4 + [0]
    assert [await log.stream.first(message.sequence) for message in messages] == messages


@pytest.mark.parametrize("other_leader", ["dies", "is steady", "stops"])
async def test_a_standby_asks_for_longer_only_after_short_terms(venue, monkeypatch, other_leader):
    leader = await venue.member().lead()
    standby = await venue.member().follow(leader)
    inner = standby.server._standby
    inner._stretch.held_up(40, was_working=True)
    if other_leader == "is steady":
        with monkeypatch.context() as patch:
            patch.setattr(stretching, "STEADY_S", 0)
            await leader.send(REFERENCE)
            await until(lambda: not inner._stretch.lease_ms)
    if other_leader == "stops":
        await leader.stop()
    else:
        await leader.crash()
        inner._lease_s = 2
    await until(lambda: standby.server.terms)
    assert (await inner.log.last()).lease_ms == (80_000 if other_leader == "dies" else 0)
