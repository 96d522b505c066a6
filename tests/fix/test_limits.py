"""Tests who may log on, and the resources that a client may use. See fix.md#limits."""

import socket

import pytest

from bursa_bridge import login_throttle
from bursa_fix import connection, order_relay, send_queue
from bursa_net import login_throttle as authenticator
from tests.fix.client import order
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
    for reason in (WRONG, WRONG, WRONG, THROTTLED):
        await refused(bridge, reason, password="guess", source="127.0.0.2")
    for reason in (WRONG, THROTTLED):
        await refused(bridge, reason, "ALICE", password="guess", source="127.0.0.3")
    await alice.log_on()
    await bridge.client("bob").log_on(source="127.0.0.2")
    assert "guess" not in str([vars(record) for record in caplog.records if "fix" in record.name])


def test_unknown_addresses_stay_under_the_exchanges_limits_and_failures_expire():
    assert login_throttle.PER_USER < authenticator.FAILURES_PER_USER_AND_SOURCE
    assert login_throttle.TOTAL < authenticator.FAILURES_PER_SOURCE
    now = 0
    throttle = login_throttle.BridgeLoginThrottle(lambda: now)

    def failures(attempts):
        return sum(not throttle.wait_s(*each) and not throttle.charge(*each) for each in attempts)

    assert failures((f"u{n}", "one", False) for n in range(99)) == 10
    assert failures((f"v{n}", f"s{n}", False) for n in range(99)) == 14
    assert failures([("u1", "home", True)] * 9) == 3
    now = 20
    assert failures([("u1", "home", True)] * 9) == 1
    now = 100
    assert (failures([("u1", "home", True)]), len(throttle._expiry_s)) == (1, 1)


async def test_an_invalid_user_name_or_password_is_refused(bridge):
    await refused(bridge, "5 58=SenderCompID must be spelt alice", "Alice")
    await refused(bridge, WRONG, "nobody")
    for user, password in (("a-long-name", "x"), ("alice", "x" * 11), ("alice", "caf\xe9")):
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
    monkeypatch.setattr(connection, "_MAX_INPUT_BYTES", 1000)
    await alice.expect_nothing()
    await bridge.venue.crash()
    alice.send(*(order(n) for n in range(100)))
    await until(lambda: not bridge.connection().transport.is_reading())
    await until(lambda: len(bridge.store.user_state("alice").in_flight) == 10)
    for _ in range(3):
        bridge.elapse(29)
    await bridge.venue.start()
    await alice.expect("0", *(f"8 11={n} 150=0" for n in range(100)))


@pytest.fixture
async def slow(bridge, alice, monkeypatch):
    """Returns Alice as a slow reader, with 300 orders and small socket buffers."""
    monkeypatch.setattr(send_queue, "MAX_UNREAD_BYTES", 20_000)
    monkeypatch.setattr(send_queue, "_RESEND_BATCH", 10)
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
    await until(lambda: bridge.connection()._send_queue.is_paused)
    for n in range(0, 150, 50):
        bridge.elapse(29)
        slow.writer.transport.resume_reading()
        await slow.expect(*(f"8 11={n + k} 43=Y" for k in range(50)))
        slow.writer.transport.pause_reading()
    slow.writer.transport.resume_reading()
    await slow.expect(*["8 43=Y"] * 150)
    received = [await slow.receive(), await slow.receive()]
    assert sorted(each[35] for each in received) == ["0", "8"]


async def test_a_client_that_reads_nothing_or_requests_too_many_resends_is_dropped(bridge, slow):
    slow.send("2 7=1 16=0")
    first = bridge.connection()
    await until(lambda: first._send_queue.is_paused)
    await until(lambda: bridge.elapse(10) or first.transport.is_closing())
    assert first.session.cause == "the client read nothing for 30 seconds"
    await slow.log_on()
    second = bridge.connection()
    slow.send(*["2 7=1 16=0"] * 9)
    await slow.receive_until_closed()
    assert second.session.cause == "more than 8 resends were requested at once"
