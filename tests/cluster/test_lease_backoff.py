"""Work that outlasts the lease completes after a few takeovers, and other takeovers stay fast."""

import asyncio
import sys
import time
from contextlib import suppress

import pytest

from bursa_client import connect
from bursa_client.admin import AdminError
from bursa_loadtest.replicated.processes import server_processes, wait_for_state
from bursa_protocol import Accepted
from bursa_server.journal.jetstream import lease_backoff
from bursa_server.journal.jetstream.connection import NatsUnavailableError
from bursa_server.journal.jetstream.entries import EntryKind
from bursa_server.journal.jetstream.lease_backoff import LeaseBackoff
from bursa_server.journal.jetstream.writer import DeposedError
from tests.cluster import slow
from tests.cluster.venue import LONG_LEASE_MS
from tests.cluster.writing import next_writer, take_over
from tests.support.constants import REFERENCE, TEL
from tests.support.proxy import TcpProxy
from tests.support.waiting import until

LEASE_S = 0.5
SLOW_S = 1
HELD_UP = "held up for longer than its lease"


@pytest.fixture
def start_slow(cluster, tmp_path):
    with server_processes(tmp_path, cluster.config(lease_ms=int(LEASE_S * 1000))) as (
        pair,
        passwords,
    ):

        async def start(mark, how):
            for process in pair:
                process.bursa = [sys.executable, "-P", slow.__file__, mark, str(SLOW_S), how]
                process.start()
            await wait_for_state("following", pair)
            await send_until_applied(pair, REFERENCE)
            return pair, passwords

        yield start


async def send_until_applied(pair, action):
    for _ in range(10):
        with suppress(AdminError):
            return await (await wait_for_state("ok", pair)).send(action | {"key": action["do"]})
    pytest.fail("it deposed every leader")


async def check_that_each_is_held_up(pair, do_slow_work):
    """Checks that the work cost each process its lease.

    A deposed leader can lead again before a delayed standby does. The work is then repeated with
    only that standby running.
    """
    for process, other in (pair, pair[::-1]):
        if HELD_UP not in process.log:
            await other.stop()
            await do_slow_work()
    await until(lambda: all(HELD_UP in process.log for process in pair))


async def test_a_slow_request_that_is_sent_to_each_leader_is_answered(start_slow):
    pair, passwords = await start_slow("qty=77", "spin")
    gateways = ",".join(process.gateway for process in pair)
    async with asyncio.timeout(60), connect(gateways, "demo1", passwords["demo1"]) as trader:
        assert isinstance(await trader.buy(TEL, 77, "39"), Accepted)
        assert len(await trader.open_orders()) == 1
        await check_that_each_is_held_up(pair, lambda: trader.buy(TEL, 77, "39"))


async def test_an_action_that_blocks_without_using_the_processor_is_applied(start_slow):
    pair, _ = await start_slow("sluggish", "sleep")
    account = {"do": "account", "name": "sluggish", "collateral": 1}
    deposit = {"do": "deposit", "account": "sluggish", "amount": 1}
    await send_until_applied(pair, account)
    await check_that_each_is_held_up(pair, lambda: send_until_applied(pair, deposit))


def work(seconds):
    until_s = time.thread_time() + seconds
    while time.thread_time() < until_s:
        pass


async def claim_patiently(log, lease_s, backoff):
    """Claims the log, and tries again if that times out on a busy machine."""
    while True:
        with suppress(NatsUnavailableError):
            writer = await next_writer(log, lease_s, backoff)
            if await writer.claim():
                return writer


async def lose_lease(log, backoff, stall):
    writer = await claim_patiently(log, LEASE_S, backoff)
    stall(LEASE_S)
    with pytest.raises(DeposedError):
        await writer.commit(b"late")


@pytest.mark.parametrize(
    ("stalls", "is_extended"),
    [([work], True), ([time.sleep], False), ([time.sleep, time.sleep], True)],
    ids=["busy", "paused", "blocked twice"],
)
async def test_which_stalls_extend_the_lease(open_log, stalls, is_extended):
    log, backoff = await open_log(), LeaseBackoff()
    for stall in stalls:
        await lose_lease(log, backoff, stall)
    await take_over(log, backoff=backoff)
    assert ((await log.last()).lease_ms > 0) == is_extended


@pytest.mark.usefixtures("quick_retries")
async def test_losing_nats_does_not_extend_the_lease(open_log, cluster, long_timeouts):
    backoff = LeaseBackoff()
    async with TcpProxy(cluster.servers[0]) as proxy:
        log = await open_log(proxy.address)
        for _ in range(2):
            writer = await claim_patiently(log, LONG_LEASE_MS / 1000, backoff)
            long_timeouts.undo()
            proxy.replies.clear()
            commit = asyncio.create_task(writer.commit(b"lost"))
            await until(lambda writer=writer: writer._nats_error)
            # The lease ends now, as it would have later, and no delay can count as a stall.
            writer._renewed_s = time.monotonic() - writer._lease_s
            writer._schedule_expiry()
            with pytest.raises(DeposedError, match="no quorum"):
                await commit
            await log.close()
            proxy.release()
            await proxy.drained()
    assert backoff.lease_ms == 0


async def test_every_entry_carries_the_lease_until_the_leader_is_stable(open_log, monkeypatch):
    log, backoff = await open_log(), LeaseBackoff()
    backoff.record_stall(40, was_working=True)
    writer = await take_over(log, backoff=backoff)
    await writer.commit(b"x" * (log.stream.chunk_bytes + 1))
    await writer.write(EntryKind.CHECKPOINT, b"y")
    monkeypatch.setattr(lease_backoff, "STABLE_S", 0)
    await writer.write(EntryKind.HEARTBEAT)
    while len(messages := await log.stream.read(1)) < writer.sequence:
        pass
    assert [message.lease_ms for message in messages] == [80_000] * 4 + [0]
    assert [await log.stream.first(message.sequence) for message in messages] == messages


@pytest.mark.parametrize("other_leader", ["dies", "is stable", "stops"])
async def test_a_standby_keeps_its_extension_only_if_the_other_leader_dies_early(
    venue, monkeypatch, other_leader
):
    leader = await venue.member().lead()
    standby = await venue.member().follow(leader)
    follower = standby.server._standby
    follower._backoff.record_stall(40, was_working=True)
    if other_leader == "is stable":
        with monkeypatch.context() as patch:
            patch.setattr(lease_backoff, "STABLE_S", 0)
            await leader.send(REFERENCE)
            await until(lambda: not follower._backoff.lease_ms)
    if other_leader == "stops":
        await leader.stop()
    else:
        await leader.crash()
        standby.replace_dead_leader()
    await until(lambda: standby.server.terms)
    assert (await follower.log.last()).lease_ms == (80_000 if other_leader == "dies" else 0)
