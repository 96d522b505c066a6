"""Each fault has the same effect through the gateway, FIX and the WebSocket."""

import asyncio

import aiohttp
import pytest

from bursa_client import RejectedError
from bursa_client.admin import Admin, AdminError
from bursa_protocol import Query, Reason, Topic
from tests.fix.bridge import FixBridgeHarness
from tests.fix.client import order
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.raw_client import buy
from tests.support.venue import names
from tests.support.waiting import until
from tests.viewer.bridge import open_bridge


@pytest.fixture
async def fix_client(venue, tmp_path):
    bridge = await FixBridgeHarness(venue, tmp_path / "fix").start()
    client = await bridge.log_on()
    yield client
    client.disconnect()
    await bridge.crash()


async def test_faults_take_the_next_requests_in_order_and_leave_queries_alone(venue):
    await venue.inject("reject", user="alice", count=2, reason="margin")
    await venue.inject("reject", user="alice")
    alice, bob = await venue.log_in(), await venue.log_in("bob")
    assert names([await bob.request(buy(1))]) == ["Accepted"]
    alice.send(buy(1), Query(2, TEL, Topic.ORDERS), buy(3), buy(4), buy(5))
    reports = await alice.reports(5)
    assert names(reports) == ["Rejected", "Done", "Rejected", "Rejected", "Accepted"]
    assert [reports[n].reason for n in (0, 2, 3)] == [Reason.MARGIN, Reason.MARGIN, Reason.FAULT]


async def test_a_delayed_request_holds_back_only_its_own_user(venue):
    alice, bob = await venue.log_in(), await venue.log_in("bob")
    await venue.inject("delay", user="alice", seconds="2.5")
    alice.send(buy(1), buy(2))
    await until(lambda: not venue.server.gateway.live["alice"].is_reading)
    venue.elapse(2)
    assert (await bob.request(buy(1))).ref == 1
    venue.elapse(1)
    assert [(each.id, each.ref) for each in await alice.reports(2)] == [(1, 2), (2, 3)]


async def test_a_lost_answer_is_executed_once_and_replayed_at_the_next_login(venue):
    alice = await venue.log_in()
    await venue.inject("lose_answer", user="alice")
    alice.send(buy(1), buy(2))
    assert await alice.packet() is None
    again = await venue.send_login(sequence=1)
    await again.packet()
    again.send(buy(1))
    assert names(await again.reports(2)) == ["Accepted", "Duplicate"]
    assert len(await venue.view(f"book/{TEL}")) == 1


async def test_the_client_library_recovers_by_itself(venue):
    async with venue.connect() as alice, venue.subscribe(transport="udp") as feed:
        await venue.inject("lose_answer", user="alice", count=3)
        await venue.inject("drop_feed", count=2)
        for _ in range(4):
            await alice.buy(TEL, 1, "39")
        await feed.wait_for(lambda: len(feed.books[TEL].orders("buy")) == 4)
        assert len(await alice.open_orders()) == 4
    assert venue.server.publisher.retransmitted > 0


async def test_a_cut_sends_no_last_packet_and_applies_cancel_on_disconnect(venue):
    await venue.send({"do": "user", "name": "alice", "cancel_on_disconnect": True})
    alice = await venue.log_in()
    await alice.request(buy(1))
    await venue.inject("disconnect", user="alice")
    assert await alice.packet() is None
    assert await venue.view(f"book/{TEL}") == []


async def test_clear_forgets_what_has_not_happened(venue):
    await venue.inject("reject", user="alice", count=5)
    await venue.inject("drop_feed", count=5)
    async with venue.connect() as alice:
        with pytest.raises(RejectedError, match="told to reject"):
            await alice.buy(TEL, 1, "39")
        await venue.inject("clear")
        await alice.buy(TEL, 1, "39")
    assert venue.server.publisher.datagrams_to_drop == 0


async def test_a_fix_client_is_cut_off_and_gets_the_lost_answer_after_its_logon(venue, fix_client):
    await venue.inject("reject", user="alice")
    await venue.inject("lose_answer", user="alice")
    await fix_client.send_and_expect(order("a"), "8 11=a 150=8")
    fix_client.send(order("b"))
    assert await fix_client.receive_until_closed() == []
    await fix_client.bridge.wait_until_released("alice")
    await fix_client.log_on()
    await fix_client.expect("8 11=b 150=0")
    await venue.inject("disconnect", user="alice")
    assert await fix_client.receive_until_closed() == []
    assert len(await venue.view(f"book/{TEL}")) == 1


async def test_skipped_fix_numbers_are_gap_filled(venue, fix_client):
    await fix_client.send_and_expect(order("a"), "8 34=2")
    await venue.inject("skip_sequence", user="alice", count=3)
    await fix_client.send_and_expect(order("b"), "8 34=6")
    await fix_client.send_and_expect("2 7=3 16=0", "4 34=3 36=6 123=Y", "8 34=6 11=b 43=Y")


async def test_a_dropped_fix_report_is_resent_or_repeated_after_a_reset(venue, fix_client):
    await venue.inject("drop_reports", user="alice")
    fix_client.send(order("a"))
    await fix_client.send_and_expect(order("b"), "8 34=3 11=b")
    await fix_client.send_and_expect("2 7=2 16=2", "8 34=2 11=a 43=Y")
    await fix_client.log_out()
    await fix_client.log_on("141=Y")
    await venue.inject("drop_reports", user="alice")
    fix_client.send(order("c"))
    await fix_client.send_and_expect(order("d"), "8 34=3 11=d")
    await fix_client.log_out()
    await fix_client.log_on("141=Y")
    await fix_client.expect("8 11=c 97=Y", "8 11=d 97=Y")


async def test_a_fault_passes_over_what_the_bridge_refuses_by_itself(venue, fix_client):
    await venue.inject("reject", user="alice")
    await fix_client.send_and_expect(order("a", "110=1"), "8 103=11")
    await fix_client.send_and_expect(order("b"), "8 11=b 150=8")


async def test_a_websocket_is_cut_off_and_gets_the_lost_answer_from_its_bookmark(venue):
    async with open_bridge() as bridge:
        client = await (await bridge.start(venue)).connect()
        login = await client.log_in()
        with pytest.raises(AdminError, match="not connected through the FIX bridge"):
            await venue.inject("skip_sequence", user="alice")
        await venue.inject("lose_answer", user="alice")
        with pytest.raises(aiohttp.WSMessageTypeError):
            await client.order("buy", 1, "39")
        assert client.socket.close_code == aiohttp.WSCloseCode.ABNORMAL_CLOSURE
        again = await bridge.connect()
        await again.log_in("", token=login["token"], bookmark=login["bookmark"])
        assert (len(client.all("Accepted")), len(again.all("Accepted"))) == (0, 1)


@pytest.mark.parametrize(
    ("kind", "fields", "error"),
    [
        ("rejct", {}, "did you mean 'reject'"),
        ("reject", {}, "the key 'user' is missing"),
        ("reject", {"user": "nobody"}, "nobody"),
        ("reject", {"user": "bob", "reason": "margn"}, "did you mean 'margin'"),
        ("reject", {"user": "bob", "count": 0}, "count: expected int >= 1"),
        ("delay", {"user": "bob", "seconds": "NaN"}, "seconds: expected more than 0"),
        ("delay", {"user": "bob", "seconds": 61}, "at most 60"),
        ("disconnect", {"user": "bob"}, "bob is not connected"),
        ("drop_feed", {"user": "bob"}, "unknown key 'user'"),
        ("clear", {"padding": "x" * 5000}, "limit of 4,096 bytes"),
    ],
)
async def test_a_bad_fault_is_refused_with_its_cause(venue, kind, fields, error):
    with pytest.raises(AdminError, match=error):
        await venue.inject(kind, **fields)


async def test_only_so_many_faults_may_wait(venue, monkeypatch):
    monkeypatch.setattr("bursa_server.sandbox.faults.MAX_WAITING", 1)
    await venue.inject("reject", user="bob")
    with pytest.raises(AdminError, match="already has the limit"):
        await venue.inject("reject", user="bob")


async def test_a_real_venue_refuses_every_sandbox_route(open_venue):
    venue = await open_venue()
    (venue.directory / "credentials.json").write_text("{}")
    for method, route in (("POST", "faults"), ("POST", "orders"), ("DELETE", "orders")):
        with pytest.raises(AdminError, match="only possible on a sandbox"):
            await asyncio.to_thread(
                Admin(venue.directory).call, method, f"sandbox/{route}", {"do": "clear"}
            )


async def test_the_command_and_the_sandbox_class_inject_faults(sandbox):
    sandbox.set_references({TEL: "40"})
    sandbox.inject_fault("reject", user="demo1", reason="rate")
    assert run_cli("admin", sandbox.directory, "fault", "reject", "demo1", "--count", 1).code == 0
    async with sandbox.connect() as trader:
        for reason in (Reason.RATE, Reason.FAULT):
            with pytest.raises(RejectedError) as caught:
                await trader.buy(TEL, 10, "40")
            assert caught.value.report.reason is reason
        await trader.buy(TEL, 10, "40")
        assert sandbox.counterparty_order(TEL, "sell", 4, "40")["filled"] == 4
    sandbox.stop()
    assert run_cli("verify", sandbox.directory).code == 0
