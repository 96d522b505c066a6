"""Tests who may log on, and the resources that a client may use. See fix.md#limits."""

import asyncio
import shutil
import socket
from types import SimpleNamespace

import pytest

from bursa_fix import acceptor, connection, order_relay, store
from bursa_fix.market_data import subscriptions
from bursa_net import send_queue
from tests.fix.client import order, request
from tests.support.constants import TEL
from tests.support.waiting import until

WRONG = "5 58=a wrong user or password, or a disabled user"
THROTTLED = "5 58=too many failed logons: wait a minute"


async def refused(bridge, reason, user="alice", **options):
    client = bridge.client(user)
    await client.send_logon("141=Y", **options)
    await client.expect(reason)
    assert await client.receive_until_closed() == []


async def test_guessing_is_throttled_by_its_real_source_and_locks_nobody_out(bridge, alice, caplog):
    await alice.log_out()
    for source in ("127.0.0.2", "127.0.0.3"):
        for user in ("alice", "ALICE", "alice", "Alice", "alice"):
            await refused(bridge, WRONG, user, password="guess", source=source)
        await refused(bridge, THROTTLED, source=source)
    await alice.log_on(source="127.0.0.4")
    await bridge.client("bob").log_on(source="127.0.0.2")
    assert "guess" not in str([vars(record) for record in caplog.records if "fix" in record.name])


async def test_failures_at_the_bridge_and_at_the_gateway_add_up(bridge):
    for _ in range(3):
        await refused(bridge, WRONG, password="guess", source="127.0.0.2")
    for _ in range(2):
        raw = await bridge.venue.send_login(password="guess", source="127.0.0.2")
        await raw.read_until_closed()
    await refused(bridge, WRONG, source="127.0.0.2")
    await bridge.log_on()


async def test_an_invalid_user_name_or_password_is_refused(bridge):
    await refused(bridge, "5 58=SenderCompID must be spelt alice", "Alice")
    await refused(bridge, WRONG, "nobody")
    for user, password in (("a" * 65, "x"), ("alice", "x" * 129), ("alice", "caf\xe9")):
        reason = "5 58=a Logon needs a user of the exchange, and its Password (554)"
        await refused(bridge, reason, user, password=password)


async def test_a_second_connection_is_refused_and_the_first_goes_on(bridge, alice):
    await refused(bridge, "5 58=the user is already logged on")
    await alice.send_and_expect(order("a"), "8 34=2 150=0")


async def test_idle_connections_are_dropped_at_the_limit_and_logged_on_ones_are_not(bridge):
    await bridge.restart(max_connections=2)
    alice, idle = await bridge.log_on(), await bridge.client().connect()
    bob = await bridge.log_on("bob")
    assert await idle.receive_until_closed() == []
    assert await (await bridge.client("carol").connect()).receive_until_closed() == []
    await alice.expect_nothing()
    await bob.expect_nothing()


async def test_stopping_logs_everyone_out(bridge, alice):
    bridge.stopping.set()
    await alice.expect("5 58=the bridge is stopping")
    alice.send("5")
    await bridge.task


async def test_messages_wait_while_the_exchange_has_not_answered(bridge, alice, monkeypatch):
    monkeypatch.setattr(order_relay, "MAX_IN_FLIGHT", 10)
    monkeypatch.setattr("bursa_net.connection.MAX_INPUT_BYTES", 1000)
    await alice.expect_nothing()
    await bridge.venue.crash()
    alice.send(*(order(n) for n in range(100)))
    await until(lambda: not bridge.connection().transport.is_reading())
    await until(lambda: len(bridge.store.user_state("alice").in_flight) == 10)
    for _ in range(3):
        bridge.elapse(29)
    await bridge.venue.start()
    await alice.expect("0", *(f"8 11={n} 150=0" for n in range(100)))


async def test_answers_that_the_bridge_stores_by_itself_are_limited_by_size(bridge, monkeypatch):
    now_s = 0.0
    clock = SimpleNamespace(**vars(connection.time) | {"monotonic": lambda: now_s})
    monkeypatch.setattr(connection, "time", clock)
    alice = await bridge.log_on()
    # Each refusal repeats the ClOrdID, and counts as a twentieth of a second's allowance.
    alice.send(*[order("x" * (256 * acceptor.ANSWERS_PER_SECOND // 20 - 256))] * 25)
    await alice.expect(*["8 150=8"] * 20)
    await (await bridge.log_on("bob")).send_and_expect(order("b"), "8 150=0")
    bridge.elapse(0.1)
    assert bridge.connection().session.next_out == 22
    now_s += 1
    await alice.expect(*["8 150=8"] * 5)


async def refuse_long_orders(client, count):
    for _ in range(count):
        await client.send_and_expect(order("x" * 2000), "8 150=8")


def stored_bytes(bridge):
    return bridge.store._db.execute("SELECT total(length(messages)) FROM sent").fetchone()[0]


async def test_a_users_stored_messages_are_limited_in_bytes_also_after_a_restart(bridge, alice):
    await refuse_long_orders(alice, 10)
    await bridge.restart()
    bridge.store._max_sent_bytes = 10_000
    await alice.log_on()
    await refuse_long_orders(alice, 1)
    assert 8000 < stored_bytes(bridge) < 10_000


async def test_the_store_leaves_a_reserve_of_free_space(bridge, alice, monkeypatch):
    disk = SimpleNamespace(total=100 << 30, free=store.RESERVE_BYTES - 1)
    monkeypatch.setattr(store, "MIN_SENT_BYTES", 0)
    await refuse_long_orders(alice, 5)
    before = stored_bytes(bridge)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: disk)
    await until(lambda: bridge.store._frozen_limits)
    await refuse_long_orders(alice, 20)
    assert 0 < stored_bytes(bridge) <= before
    disk.free = store.RESERVE_BYTES // 5
    full = "5 58=the bridge's disk is nearly full: tell the operator"
    await alice.expect(full)
    await refused(bridge, full, "bob")
    disk.free = store.RESERVE_BYTES
    await bridge.log_on("bob")


async def test_the_store_asks_macos_for_a_full_sync(bridge):
    assert bridge.store._db.execute("PRAGMA fullfsync").fetchone() == (1,)


async def test_many_live_orders_are_loaded_and_reported_but_their_status_is_not_stored(bridge):
    async with bridge.venue.connect() as direct:
        await asyncio.gather(*(direct.buy(TEL, 1, "39", label=f"o{n}") for n in range(600)))
    alice = await bridge.log_on()
    for _ in range(2):
        alice.send("AF 584=all 585=7", "1 112=after")
        await alice.expect(*(f"8 11=o{n} 911=600" for n in range(600)), "0 112=after")
        await bridge.restart()
        await alice.log_on()
    assert stored_bytes(bridge) == 0


async def test_a_logout_frees_the_users_orders_at_once(bridge, alice):
    await alice.send_and_expect(order("a"), "8 150=0")
    blotter = bridge.connection().relay._blotter
    await alice.log_out()
    assert (blotter.orders, blotter.by_cl_ord_id) == ({}, {})


async def test_the_price_levels_that_a_session_follows_are_limited(bridge, alice, bob, monkeypatch):
    monkeypatch.setattr(subscriptions, "MAX_ENTRIES", 5)
    for price in ("39", "39.1"):
        await bob.buy(TEL, 1, price)
    await until(lambda: len(bridge.acceptor._feed._books()[TEL].bids()) == 2)
    alice.send(request("a"), request("b"), request("c"))
    await alice.expect("W 262=a", "W 262=b", "Y 262=c 281=2")
    await bob.buy(TEL, 1, "39.2")
    await alice.expect("X 262=a", "Y 262=a 281=2", "Y 262=b 281=2")


@pytest.fixture
async def slow(bridge, alice, monkeypatch):
    """Returns Alice as a slow reader, with 300 orders and small socket buffers."""
    monkeypatch.setattr(connection, "MAX_UNREAD_BYTES", 20_000)
    monkeypatch.setattr(send_queue, "CHUNK_BYTES", 2000)
    monkeypatch.setattr(connection, "_MAX_OUTPUT_PER_COMMIT", 20)
    alice.send(*(order(n, qty=1) for n in range(300)))
    await alice.expect(*["8 150=0"] * 300)
    await alice.log_out()
    small = socket.socket()
    small.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    small.connect(bridge.address)
    await alice.log_on(sock=small)
    ours = bridge.connection().transport
    ours.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2048)
    ours.set_write_buffer_limits(4096)
    alice.writer.transport.pause_reading()
    return alice


async def test_reports_wait_for_a_slow_reader_and_cost_no_more_memory(bridge, slow, bob):
    for _ in range(3):
        await bob.sell(TEL, 100, "39.8")
    await until(lambda: bridge.connection().is_behind)
    await (await bridge.log_on("carol")).send_and_expect(order("x"), "8 150=0")
    assert bridge.connection().transport.get_write_buffer_size() < 30_000
    slow.writer.transport.resume_reading()
    await slow.expect(*(f"8 11={n} 150=F" for n in range(300)))


async def test_a_client_that_reads_a_long_resend_is_not_timed_out(bridge, slow):
    slow.send("2 7=2 16=301", order("new"))
    await until(lambda: bridge.connection().is_write_paused)
    for n in range(0, 150, 50):
        bridge.elapse(29)
        slow.writer.transport.resume_reading()
        await slow.expect(*(f"8 11={n + k} 43=Y" for k in range(50)))
        slow.writer.transport.pause_reading()
    slow.writer.transport.resume_reading()
    await slow.expect(*["8 43=Y"] * 150)
    received = [await slow.receive(), await slow.receive()]
    assert sorted(each[35] for each in received) == ["1", "8"]


async def test_a_client_that_reads_nothing_or_requests_too_many_resends_is_dropped(bridge, slow):
    slow.send("2 7=1 16=0")
    first = bridge.connection()
    await until(lambda: first.is_write_paused)
    await until(lambda: bridge.elapse(10) or first.transport.is_closing())
    assert first.session.cause == "the client read nothing for 30 seconds"
    await slow.log_on()
    second = bridge.connection()
    slow.send(*["2 7=1 16=0"] * 9)
    await slow.receive_until_closed()
    assert second.session.cause == "more than 8 resends were requested at once"
