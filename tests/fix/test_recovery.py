"""Tests exactly-once delivery across crashes. See fix.md#recovery."""

import asyncio
import shutil
import sqlite3
from types import SimpleNamespace

import pytest

from bursa_bridge.database import StoreError
from bursa_bridge.logins import GatewayLocator
from bursa_fix import order_relay, store
from bursa_fix.orders import requests
from bursa_fix.orders.order import FixOrder, FixRequest
from bursa_fix.store import FixStore
from bursa_protocol import Accepted, Amended, Cancelled, Filled, Rejected
from tests.fix.bridge import CrashError
from tests.fix.client import cancel, encode, order, replace
from tests.support.constants import SEP, TEL
from tests.support.waiting import until


class FixEngine:
    """Tracks the client's sequence numbers as a FIX engine does. `received` has no duplicates."""

    def __init__(self, client):
        self.client, self.next_in, self.received = client, 1, []

    async def log_on(self):
        await self.client.send_logon()
        self.has_requested_resend = False

    async def receive_until(self, is_enough):
        """Receives until the condition holds. Returns False if the connection ends first."""
        while not is_enough():
            if (message := await self.client.receive()) is None:
                return False
            number = int(message[34])
            assert number >= self.next_in or message.get(43) == "Y"
            assert message[35] not in "35", message
            if message[35] == "2":
                self._resend(int(message[7]))
            if number > self.next_in and not self.has_requested_resend:
                self.has_requested_resend = True
                self.client.send(f"2 7={self.next_in} 16=0")
            elif number == self.next_in:
                self.next_in = int(message.get(36, number + 1))
                self.received += [message] if message[35] in "89r" else []
        return True

    def _resend(self, first):
        for number in range(first, self.client.next_out):
            text = self.client.sent[number]
            text = f"4 123=Y 36={number + 1}" if text[0] in "A2" else text
            self.client.writer.write(encode(text.replace(" ", " 43=Y 122=NOW ", 1), number))


def crash_at(bridge, step):
    """Makes the bridge crash at a step.

    Each commit has three steps: before the sync, after the sync, and after the requests are sent.
    """
    steps = iter(range(1000))
    commit, connection = bridge.store.commit, bridge.connection()
    release = connection.release

    def reached():
        if next(steps) == step:
            raise CrashError

    bridge.store.commit = lambda: (reached(), commit(), reached())
    connection.release = lambda: (reached(), release())


async def lose_requests(bridge, client, *texts):
    """Sends requests that the bridge stores, and crashes it before it sends them on."""
    await client.expect_nothing()
    crash_at(bridge, 1)
    client.send(*texts)
    assert await client.receive_until_closed() == []
    await bridge.restart()


@pytest.mark.parametrize("step", range(9))
async def test_a_crash_at_any_step_loses_and_repeats_nothing(bridge, bob, step):
    engine = FixEngine(bridge.client())
    await engine.log_on()
    await bob.sell(TEL, 2, "39.9")
    await engine.receive_until(lambda: engine.next_in > 1)
    await until(lambda: bridge.connection().relay.has_room and not bridge.acceptor._uncommitted)
    crash_at(bridge, step)
    engine.client.send(order("a"), replace("b", "a", price="39.9"), order("c"), cancel("d", "c"))
    await engine.receive_until(lambda: len(engine.received) == 5)
    # If the bridge has gone by now, these are resent.
    engine.client.send(order("e", symbol=SEP), f"q 11=f 530=1 55={SEP} 60=NOW")
    assert not await engine.receive_until(lambda: False)
    await bridge.restart()
    await engine.log_on()
    assert await engine.receive_until(lambda: len(engine.received) == 8)
    bob.sell(TEL, 3, "39.9")
    assert await engine.receive_until(lambda: len(engine.received) == 9)

    summary = " ".join(each[11] + each.get(150, "r") for each in engine.received)
    assert summary == "a0 b5 bF c0 d4 e0 e4 fr bF"
    engine.received[-1].check("8 14=5 39=2")
    assert len({each.get(17) for each in engine.received}) == 9
    async with bridge.venue.connect(observe=True, sequence=1) as observer:
        kinds = (Accepted, Amended, Cancelled, Filled, Rejected)
        done = [type(each) for each in observer.reports().take() if isinstance(each, kinds)]
    assert done == [Accepted, Amended, Filled, Accepted, Cancelled, Accepted, Cancelled, Filled]


async def test_an_unsent_request_is_not_confused_with_one_from_another_program(bridge, alice):
    await alice.expect_nothing()
    first_id = bridge.connection().relay._exchange_session.next_id
    await lose_requests(bridge, alice, *(order(n) for n in range(4)))
    async with bridge.venue.connect() as other:
        theirs = await other.buy(TEL, 1, "39", label="theirs")
    assert first_id <= theirs.id < first_id + 4
    await alice.log_on()
    await alice.expect("8 11=theirs 150=0 38=1", *(f"8 11={n} 150=0 38=5" for n in range(4)))
    await alice.send_and_expect(cancel("c", "theirs"), "8 150=4 41=theirs")


async def test_an_order_that_has_waited_too_long_is_rejected_and_a_cancel_is_not(
    bridge, alice, monkeypatch
):
    await alice.send_and_expect(order("a"), "8 150=0")
    await lose_requests(
        bridge, alice, order("b"), cancel("c", "b"), replace("d", "a", qty=9), cancel("e", "d")
    )
    monkeypatch.setattr(requests, "STALE_S", -1)
    await alice.log_on()
    await alice.expect("8 11=b 150=8 103=8", "9 11=c 102=0", "9 11=d 39=0", "8 11=e 41=a 150=4")


async def test_reports_made_while_away_come_after_a_reset_and_received_ones_do_not(
    bridge, alice, bob
):
    await alice.send_and_expect(order("a", "59=1"), "8 150=0")
    await alice.log_out()
    await bob.sell(TEL, 2, "39.8")
    await bridge.venue.go_to("2008-04-16T11:00")
    await bob.sell(TEL, 1, "39.8")
    await alice.log_on("141=Y")
    await alice.expect("8 34=2 150=F 14=2 43=", "8 34=3 150=F 14=3")
    await alice.send_and_expect("2 7=1 16=0", "4 34=1 36=2", "8 34=2 150=F", "8 34=3 150=F")


async def test_a_report_that_comes_after_our_logout_is_kept_for_the_next_logon(bridge, alice, bob):
    await alice.send_and_expect(order("a"), "8 150=0")
    leaving = bridge.connection()
    leaving.log_out("bye")
    await bob.sell(TEL, 2, "39.8")
    await leaving.relay._exchange_session.sync()
    await alice.log_out()
    await alice.log_on("141=Y")
    await alice.expect("8 34=2 150=F")


async def test_a_reset_with_a_wrong_password_changes_nothing(bridge, alice):
    await alice.send_and_expect(order("a"), "8 34=2")
    await alice.log_out()
    attacker = bridge.client()
    await attacker.send_logon("141=Y", password="wrong")
    await attacker.expect("5 58=a wrong user or password, or a disabled user")
    (await alice.log_on()).check("A 34=4")
    await alice.send_and_expect("2 7=2 16=2", "8 34=2 11=a 43=Y")


async def test_cancel_on_disconnect_follows_the_fix_connection(open_bridge):
    bridge = await open_bridge("users.alice.cancel_on_disconnect = true")
    alice = await bridge.log_on()
    async with bridge.venue.subscribe() as feed:
        await alice.send_and_expect(order("a"), "8 150=0")
        await feed.wait_for(lambda: feed.books[TEL].best_bid)
        alice.disconnect()
        await feed.wait_for(lambda: not feed.books[TEL].best_bid)
    await alice.log_on()
    await alice.expect("8 11=a 150=4 58=disconnect")


async def test_the_session_outlasts_a_crash_of_the_exchange(bridge, alice):
    await alice.send_and_expect(order("a"), "8 150=0")
    await bridge.venue.crash()
    alice.send(replace("b", "a", qty=6), order("c"), replace("d", "c"), cancel("e", "d"))
    await alice.expect_nothing()
    await bridge.venue.start()
    await alice.expect("8 11=b 150=5", "8 11=c 150=0", "8 11=d 150=5", "8 11=e 150=4")


async def test_an_exchange_that_stays_away_ends_the_session_and_the_order_waits(
    bridge, monkeypatch
):
    monkeypatch.setattr(order_relay, "RECONNECT_S", 0.2)
    alice = await bridge.log_on()
    await alice.expect_nothing()
    relay, may_reconnect = bridge.connection().relay, asyncio.Event()
    (link,) = relay._exchange_session._connections

    async def connect_late(address, connect=link._connect):
        await may_reconnect.wait()
        return await connect(address)

    link._connect = connect_late
    await bridge.venue.crash()
    alice.send(order("a"))
    await until(lambda: relay._blotter.in_flight)
    may_reconnect.set()
    assert "lost the connection" in (await alice.expect("5"))[58]
    alice.send("5")
    await alice.receive_until_closed()
    await alice.send_logon("141=Y")
    await alice.expect("5 58=the exchange cannot be reached")
    await bridge.venue.start()
    await alice.log_on("141=Y")
    await alice.expect("8 11=a 150=0")


async def test_partitions_are_one_exchange_to_the_client(bridge, open_venue):
    first, second = bridge.venue, await open_venue('market.standard_products = ["TEL", "EBS"]')
    await second.send({"do": "reference", "symbol": "EBS08JUN", "price": "40"})
    both = {name: f"{getattr(first, name)};{getattr(second, name)}" for name in ("gateway", "feed")}
    bridge.venue = SimpleNamespace(**both, locator=lambda: GatewayLocator(lambda: both["gateway"]))
    await bridge.restart()
    alice = await bridge.log_on()
    await alice.send_and_expect(order("a"), "8 150=0")
    await alice.send_and_expect(order("b", symbol="EBS08JUN"), "8 150=0")
    await lose_requests(bridge, alice, "q 11=m 530=7 60=NOW")
    await alice.log_on()
    await alice.expect("8 150=4", "8 150=4", "r 11=m 533=2")


async def test_another_login_of_the_user_logs_the_client_out(bridge, alice):
    await alice.expect_nothing()
    async with bridge.venue.connect():
        assert (await alice.expect("5"))[58].startswith("replaced")


async def test_the_client_is_told_when_reports_are_lost(bridge, alice, monkeypatch):
    venue = bridge.venue
    await alice.send_and_expect(order("a"), "8 150=0")
    await alice.send_and_expect(replace("b", "a"), "8 150=5")
    await alice.log_out()
    await venue.stop()
    shutil.copytree(venue.directory, backup := venue.directory.with_name("backup"))
    await venue.start()
    await alice.log_on()
    for name in "cde":
        await alice.send_and_expect(order(name), "8 150=0")
    await alice.log_out()
    await venue.stop()

    shutil.rmtree(venue.directory)
    backup.rename(venue.directory)
    await venue.start()
    await alice.log_on()
    assert "restored from a backup" in (await alice.expect("B 148=Reports were lost"))[58]
    await alice.send_and_expect("AF 584=s 585=7", "8 11=b 911=1")
    await alice.log_out()

    monkeypatch.setattr(order_relay, "MAX_REPORT_BACKLOG", 3)
    async with venue.connect("bob") as bob:
        for _ in range(4):
            await bob.sell(TEL, 1, "39.8")
    await alice.log_on()
    assert "over 3 reports" in (await alice.expect("B 148=Reports were lost"))[58]
    await alice.send_and_expect("AF 584=s 585=7", "8 11=b 14=4 151=1 6=39.8")


async def test_the_oldest_stored_messages_are_deleted(bridge, alice):
    bridge.store._max_sent_bytes = 500
    for name in "abc":
        await alice.send_and_expect(order(name), "8 150=0")
    await alice.send_and_expect("2 7=1 16=0", "4 34=1 36=3", "8 11=b", "8 11=c")


async def test_nothing_is_sent_if_the_store_cannot_be_written(bridge, alice):
    await alice.expect_nothing()
    bridge.store._db.execute("PRAGMA query_only = ON")
    alice.send(order("a"))
    assert await alice.receive_until_closed() == []
    with pytest.raises(StoreError, match=r"sessions\.sqlite3: attempt to write a readonly"):
        await bridge.task
    bridge.task = None
    assert await bridge.venue.view(f"book/{TEL}") == []


async def test_an_internal_error_ends_one_connection_as_a_crash_would(bridge, alice, bob):
    other = await bridge.log_on("carol")
    await alice.send_and_expect(order("a"), "8 150=0")
    handlers = bridge.connection().relay._reports.handlers
    handlers[Filled] = lambda fill, filled=handlers[Filled]: filled(fill) or 1 / 0
    bob.sell(TEL, 2, "39.8")
    assert await alice.receive_until_closed() == []
    await other.expect_nothing()
    await alice.log_on()
    await alice.expect("8 34=4 150=F 14=2")


def test_a_store_is_private_and_refuses_a_second_bridge_and_what_it_cannot_read(tmp_path):
    first = FixStore(tmp_path / "a")
    assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")} == {0}
    with pytest.raises(StoreError, match="another bridge is using it"):
        FixStore(tmp_path / "a")
    first.close()
    with sqlite3.connect(first.path) as later:
        later.execute("PRAGMA user_version = 3")
    later.close()
    with pytest.raises(StoreError, match="a later release"):
        FixStore(tmp_path / "a")
    (tmp_path / "sessions.sqlite3").write_text("something else, and long enough" * 10)
    with pytest.raises(StoreError, match="not a database"):
        FixStore(tmp_path)


def test_stored_fields_are_only_appended():
    released = {
        store.FixUserState: "next_in next_out bookmark in_flight executions sources near_prices",
        FixRequest: """msg_type cl_ord_id order_number exchange_request received_s scope cancelled
            problem""",
        FixOrder: """cl_ord_id symbol side qty price type tif account trigger until display
            instructions number user id former_cl_ord_ids base_status is_waiting left filled busted
            turnover""",
    }
    for struct, fields in released.items():
        assert struct.__struct_fields__[: len(fields.split())] == tuple(fields.split())


def test_the_largest_fills_can_be_stored(tmp_path):
    large, kept = FixOrder("a", TEL, "1", 10**9, 10**13, "2", "0", ""), FixStore(tmp_path)
    large.add_fill(10**9, 10**13)
    kept.put_orders("alice", [large], [])
    assert next(kept.orders("alice")).average == 10**17
