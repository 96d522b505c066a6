"""Tests how connections, memory and time are shared among clients."""

import asyncio
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import pytest

from bursa_net import listener as listener_module
from bursa_net.connection import Connection
from bursa_net.connection_limit import ConnectionLimit
from bursa_net.listener import TcpListener
from bursa_net.scheduler import FairScheduler
from bursa_net.send_queue import CHUNK_BYTES, QueuedMemory, SendQueue
from bursa_net.sources import source_of
from bursa_protocol import Address
from tests.support.waiting import until


@dataclass(eq=False)
class Member:
    source: str
    is_idle: bool = False
    cause: str = ""

    def abort(self, cause):
        self.cause = cause


def test_the_package_needs_neither_uvloop_nor_a_unix_module():
    blocked = "import sys; sys.modules.update(uvloop=None, fcntl=None, resource=None)"
    modules = "import bursa_net.listener, bursa_net.streams, bursa_net.login_throttle"
    subprocess.run([sys.executable, "-c", f"{blocked}; {modules}"], check=True)


def test_an_ipv6_network_is_one_source():
    hosts = ("10.0.0.1", "::ffff:10.0.0.1", "2001:db8::1", "2001:db8::2:1", "fe80::1%eth0")
    assert [*map(source_of, hosts)] == [*["10.0.0.1"] * 2, *["2001:db8::/64"] * 2, "fe80::/64"]


def test_the_source_with_most_connections_gives_up_an_idle_one_or_else_its_newest():
    limit = ConnectionLimit("seats", lambda: 5)
    members = [Member("b", True), Member("a"), Member("a", True), Member("a"), Member("a")]
    newcomers = [Member("c"), Member("d"), Member("a")]
    refusals = [limit.admit(member) for member in members + newcomers]
    assert refusals == [""] * 7 + ["the limit of 5 seats has been reached"]
    assert [bool(member.cause) for member in members] == [False, False, True, False, True]
    assert limit.refused == 3


def test_a_protected_connection_is_never_dropped():
    limit, members = ConnectionLimit("seats", lambda: 2), [Member("a", True), Member("a", True)]
    for member in members:
        limit.admit(member)
        limit.protect(member)
    assert limit.admit(Member("b"))
    assert list(limit) == members


def test_data_in_several_queues_is_counted_once_and_lazy_data_is_made_as_it_is_taken():
    memory, shared, pieces = QueuedMemory(), bytes(1000), iter([bytes(CHUNK_BYTES)] * 3)
    first, second = SendQueue(memory), SendQueue(memory)
    first.put_lazy(pieces, 3 * CHUNK_BYTES, shared)
    first.put(b"later")
    second.put(shared)
    assert (memory.size, first.size, second.size) == (1005, 3 * CHUNK_BYTES + 5, 1000)
    assert (first.take(), second.take()) == ([bytes(CHUNK_BYTES)], [shared])
    assert (memory.size, len(list(pieces))) == (1005, 2)
    first.drop_lazy()
    assert (first.take(), memory.size, first.size, first.lazy_count) == ([b"later"], 0, 0, 0)


async def test_a_client_with_one_job_goes_ahead_of_a_client_with_many():
    now_s, done = 0.0, []
    scheduler = FairScheduler(lambda: now_s)

    def job(client, seconds):
        nonlocal now_s
        now_s += seconds
        done.append(client)

    for _ in range(50):
        scheduler.call_soon("slow", partial(job, "slow", 0.01))
        scheduler.call_soon("quick", partial(job, "quick", 0.001))
    while len(done) < 24:
        before_s = now_s
        await asyncio.sleep(0)
        assert now_s - before_s < 0.013
    assert done.count("quick") > 6 * done.count("slow")
    before = len(done)
    await scheduler.run("new", partial(job, "new", 0))
    assert done.index("new") <= before + 1
    await until(lambda: len(done) == 101)


async def test_a_job_that_fails_or_is_cancelled_does_not_stop_the_others():
    scheduler, done = FairScheduler(), []
    scheduler.call_soon("a", lambda: None)
    with pytest.raises(ZeroDivisionError):
        await scheduler.run("a", lambda: 1 / 0)
    scheduler.call_soon("a", lambda: cancelled.cancel())
    cancelled = asyncio.create_task(scheduler.run("a", lambda: done.append(1)))
    assert (await scheduler.run("a", lambda: 2), done) == (2, [])


async def test_over_the_memory_limit_the_client_that_is_longest_behind_is_dropped(monkeypatch):
    monkeypatch.setattr(listener_module, "MAX_HELD_BYTES", 2500)
    listener = TcpListener(Connection, lambda: 10)
    address = listener.bind(Address("127.0.0.1", 0))
    await listener.start()
    clients = [await asyncio.open_connection(*address) for _ in range(4)]
    await until(lambda: len(listener.connections) == 4)
    shared, (first, second, third, fourth) = bytes(2000), listener.connections
    for connection in (first, second, third):
        connection.send_queue.put(shared)
    third.send_queue.put(bytes(1000))
    listener.tick(10)
    listener.limit_memory()
    assert len(listener.connections) == 4
    fourth.send_queue.put(bytes(9000))
    await listener.next_tick(0.001, 0.001)
    assert list(listener.connections) == [first, second, fourth]
    monkeypatch.setattr(listener_module, "_MAX_TOTAL_BYTES", 8000)
    listener.limit_memory()
    assert list(listener.connections) == [fourth]
    listener.close()
    assert listener.queued_memory.size == 0
    for _, writer in clients:
        writer.close()
