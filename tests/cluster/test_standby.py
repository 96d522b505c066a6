import asyncio
import signal
import time
from contextlib import closing, suppress

import pytest

from bursa_client import LoginError, Snapshot, connect, fetch_settlements, subscribe
from bursa_client.admin import AdminError
from bursa_loadtest.replicated.processes import server_processes
from bursa_protocol import (
    Address,
    Allowance,
    Cancelled,
    Done,
    NewOrder,
    Side,
    decode_report,
    encode,
    mold,
    price_to_units,
    soup,
)
from bursa_server.config import passwords
from bursa_server.errors import StorageError
from bursa_server.journal import segments, streams
from bursa_server.market.snapshot.capture import capture
from tests.cluster.venue import PROCESS_LEASE_MS
from tests.support.constants import REFERENCE, TEL
from tests.support.proxy import TcpProxy
from tests.support.waiting import until


@pytest.fixture
async def leader(venue):
    node = await venue.member().lead()
    await node.send(REFERENCE)
    return node


async def hand_over(leader, standby):
    await leader.stop()
    await standby.becomes("ok")


async def test_a_standby_refuses_clients_and_says_what_it_is(venue, leader):
    standby = await venue.member().follow(leader)
    for address in (standby.gateway, standby.feed):
        with pytest.raises(ConnectionRefusedError):
            await asyncio.open_connection(*Address.parse(address))
    for request in (standby.view("status"), standby.send(REFERENCE)):
        with pytest.raises(AdminError, match="standby: another process leads"):
            await request
    readings = {reading.name: reading.value for reading in standby.server.metric_values()}
    assert readings == {"up": 0, "standby": 1, "terms_total": 0}


async def test_streams_and_feed_go_on_unbroken_when_the_leader_dies(venue, leader):
    standby = await venue.member().follow(leader)
    await standby.stop()
    reports, updates = [], []
    async with (
        venue.connect("demo1", standby, leader, on_report=reports.append) as trader,
        subscribe(f"{standby.feed},{leader.feed}", on_update=updates.append) as feed,
    ):
        start = int(trader.bookmark.partition(":")[2])
        orders = [await trader.buy(TEL, 1, "39") for _ in range(5)]
        await leader.crash()
        standby.start().replace_dead_leader()
        orders += [await trader.buy(TEL, 1, "39") for _ in range(5)]
        await feed.sync()
        assert [each.ref for each in feed.books[TEL].orders(Side.BUY)] == [
            order.ref for order in orders
        ]
    assert reports == orders
    stream = [decode_report(each) for each in await venue.stream_of(standby)][start - 1 :]
    # After each login, the client also asks for its limits.
    assert [report for report in stream if not isinstance(report, Allowance | Done)] == orders
    # The subscriber needed no second snapshot, so the new leader continued the feed's sequence
    # numbers.
    assert sum(isinstance(update, Snapshot) for update in updates) == 1


async def test_a_new_leader_retransmits_what_the_old_one_published(venue, leader):
    standby = await venue.member().follow(leader)
    request = mold.Header(leader.server.publisher.session, leader.server.publisher.sequence, 3)
    await venue.rest_orders(leader, 3)
    published = leader.server._retransmission.datagram(request)
    await hand_over(leader, standby)
    assert len(mold.parse_datagram(published)[1]) == 3
    assert standby.server._retransmission.datagram(request) == published


async def test_a_takeover_keeps_the_simulated_clock_and_the_settlement_reports(venue, leader):
    standby = await venue.member().follow(leader)
    async with venue.connect("demo1", leader) as trader:
        await trader.buy(TEL, 1, "40")
        await trader.sell(TEL, 1, "40")
    await leader.go_to("2008-04-15T12:34")
    await hand_over(leader, standby)
    assert standby.clock.now() == leader.clock.now()
    for kind in ("settlement", "positions", "accounts", "trades"):
        ours, theirs = (
            each.directory / f"reports/2008-04-14-{kind}.csv" for each in (standby, leader)
        )
        assert ours.read_bytes() == theirs.read_bytes()
        assert len(ours.read_text().splitlines()) > 1


async def test_a_new_leader_needs_no_slow_hash_for_a_password_that_the_old_one_saw(
    venue, leader, monkeypatch
):
    standby = await venue.member().follow(leader)
    async with venue.connect("demo1", leader), venue.connect("demo2", leader):
        await leader.send({"do": "user", "name": "demo2", "password": "changed"})
    await until(lambda: len(standby.server._logins.by_user) == 2)
    await hand_over(leader, standby)
    slow, matches = [], passwords.matches

    def record_and_match(password, stored):
        # A failed check also runs one against no hash, so that it takes the usual time.
        if stored:
            slow.append(password)
        return matches(password, stored)

    monkeypatch.setattr(passwords, "matches", record_and_match)

    async with venue.connect("demo1", standby):
        assert slow == []
    for user, password in [("demo1", "wrong"), ("demo2", venue.passwords["demo2"])]:
        with pytest.raises(LoginError):
            await connect(standby.gateway, user, password)
    assert slow == ["wrong", venue.passwords["demo2"]]


async def test_a_takeover_cancels_on_disconnect(venue):
    config = "[users.demo1]\ncancel_on_disconnect = true"
    leader = await venue.member(config).lead()
    await leader.send(REFERENCE)
    await venue.rest_orders(leader, 1, "demo2")
    standby = venue.member(config)
    async with venue.connect("demo1", leader, standby) as trader:
        order = await trader.buy(TEL, 1, "39")
        await anext(trader)
        await leader.crash()
        await standby.start().replace_dead_leader().becomes("ok")
        report = await anext(trader)
    assert (type(report), report.order) == (Cancelled, order.id)
    assert standby.replica.market.users["demo2"].open_orders == 1


async def test_a_standbys_settings_count_only_with_a_higher_version(venue, leader, caplog):
    def validity(node):
        return node.replica.market.settings.rules.validity_days

    stale = await venue.member("[market]\nvalidity_days = 5").follow(leader)
    await until(lambda: any(hasattr(record, "differ") for record in caplog.records))
    assert [record.differ for record in caplog.records if hasattr(record, "differ")] == ["rules"]
    await hand_over(leader, stale)
    assert validity(stale) == 62

    edited = await venue.member("[market]\nvalidity_days = 9", settings_version=2).follow(stale)
    assert validity(edited) == 62
    await hand_over(stale, edited)
    assert validity(edited) == 9

    await leader.follow(edited)
    await hand_over(edited, leader)
    assert validity(leader) == 9


async def test_settings_that_were_applied_while_trading_survive_a_takeover(venue, leader):
    stale = await venue.member().follow(leader)
    pending = await venue.member("[market]\nvalidity_days = 5", settings_version=2).follow(leader)
    leader.configure("market.validity_days = 9\njournal.jetstream.settings_version = 2")
    assert "Applied" in (await leader.command("changes", "--apply")).out
    await pending.stop()
    await hand_over(leader, stale)
    await pending.follow(stale)
    await hand_over(stale, pending)
    assert pending.replica.market.settings.rules.validity_days == 9


async def test_a_new_or_lagging_standby_starts_from_a_checkpoint(venue, leader):
    lagging = await venue.member().follow(leader)
    await lagging.stop()
    await venue.rest_orders(leader, 3000)
    await leader.go_to("2008-04-15T11:00")
    for _ in range(4):
        await venue.rest_orders(leader, 10)
        await leader.checkpoint()
    await venue.rest_orders(leader, 10)
    log = leader.server._standby.log
    assert (await log.stream.first(1)).sequence > 10
    assert sum(".snapshots." in topic for topic in await log.files.topics()) == 2
    days = ("20080414", "20080415")
    received = [await venue.stream_of(leader, session=day) for day in days]
    prices = await fetch_settlements(leader.server.endpoints["feed"])
    assert prices

    for standby in (venue.member(), lagging):
        await standby.follow(leader)
        assert capture(standby.replica.market) == capture(leader.replica.market)
        await hand_over(leader, standby)
        assert [await venue.stream_of(standby, session=day) for day in days] == received
        assert await fetch_settlements(standby.server.endpoints["feed"]) == prices
        leader = standby
    assert list(lagging.directory.glob("superseded/*/journal/*.log"))


async def test_a_damaged_copy_is_set_aside_and_made_again(venue, leader):
    standby = await venue.member().follow(leader)
    await venue.rest_orders(leader, 3)
    await standby.catch_up(leader)
    await standby.crash()
    with open(standby.directory / segments.name_of(1), "r+b") as file:
        file.seek(100)
        file.write(b"rot")
    await standby.follow(leader)
    assert capture(standby.replica.market) == capture(leader.replica.market)
    assert list(standby.directory.glob("superseded/*/journal/*.log"))


async def test_a_snapshot_damaged_at_its_source_is_not_fetched_for_ever(venue, leader):
    await venue.rest_orders(leader, 3)
    await leader.server.exchange.snapshot()
    await until(lambda: leader.server.checkpointer.record)
    with open(leader.directory / streams.name_of("20080414"), "ab") as file:
        file.write(b"rot")
    for _ in range(2):
        await venue.rest_orders(leader, 3)
        await leader.checkpoint()
    with pytest.raises(StorageError, match=r"20080414\.dat: offset"):
        await venue.member().lead()


async def test_a_leader_without_its_log_fails_admin_requests_and_comes_back(
    venue, cluster, long_timeouts
):
    async with TcpProxy(cluster.servers[0]) as proxy:
        node = await venue.member(servers=[proxy.address]).lead()
        long_timeouts.undo()
        proxy.replies.clear()
        request = asyncio.create_task(node.send({"do": "account", "name": "unanswered"}))
        await until(lambda: "unanswered" in node.replica.market.accounts)
        # The lease is shortened only now, so that it cannot run out before the request arrives.
        writer = node.server.exchange.writer
        writer._lease_s = 1
        writer._schedule_expiry()
        with pytest.raises(AdminError, match="stopped being the leader"):
            await request
        await node.becomes("no_quorum")
        proxy.release()
        await until(lambda: node.server.health().state == "ok")
        await node.send(REFERENCE)
        await venue.rest_orders(node, 1)
        assert node.server.terms == 2
        await node.stop()


async def test_work_that_outlasts_the_lease_does_not_depose_every_leader(venue):
    node = venue.member(lease_ms=500).start()
    stalled = set()

    def stall_once_a_term():
        if node.server.terms not in stalled:
            stalled.add(node.server.terms)
            time.sleep(0.6)
        return time.monotonic()

    node.clock.steady_s = stall_once_a_term
    await node.becomes("ok")
    assert node.server.terms >= 2


async def test_a_paused_leader_wakes_to_answer_nothing(cluster, tmp_path):
    with server_processes(tmp_path, cluster.config(lease_ms=PROCESS_LEASE_MS)) as (
        (old, new),
        passwords,
    ):
        old.start()
        await old.becomes("ok")
        await old.send(REFERENCE)
        new.start()
        await new.becomes("following")
        reader, writer = await asyncio.open_connection(*Address.parse(old.gateway))
        writer.write(soup.login_packet(soup.Login("demo1", passwords["demo1"], "", 0)))
        await reader.readuntil(soup.packet(soup.SERVER_HEARTBEAT))
        late_reader, late = await asyncio.open_connection(*Address.parse(old.gateway))

        old.signal(signal.SIGSTOP)
        await new.becomes("ok")
        writer.write(
            soup.packet(soup.REQUEST, encode(NewOrder(1, TEL, Side.BUY, 1, price_to_units(39))))
        )
        late.write(soup.login_packet(soup.Login("demo2", passwords["demo2"], "", 0)))
        old.signal(signal.SIGCONT)

        heartbeat = soup.packet(soup.SERVER_HEARTBEAT)
        with closing(writer), suppress(ConnectionResetError):
            assert (await reader.read()).replace(heartbeat, b"") == b""
        with closing(late), suppress(ConnectionResetError):
            assert await late_reader.read() == b""
        await old.becomes("following")
        async with connect(f"{old.gateway},{new.gateway}", "demo1", passwords["demo1"]) as trader:
            assert await trader.open_orders() == []
        assert "event=deposed" in old.log
        assert cluster.password not in old.log + new.log


async def test_a_spread_order_trades_with_its_legs_on_the_standby(venue):
    far, nodes = "TEL08SEP", [venue.member(), venue.member()]
    for node in nodes:
        node.configure('[products.TEL]\nticks = [{ tick = "0.1" }]\nspreads = true')
    leader = await nodes[0].lead()
    await leader.send(REFERENCE, REFERENCE | {"symbol": far})
    standby = await nodes[1].follow(leader)
    async with venue.connect("demo1", leader, standby) as trader:
        await trader.buy(f"{TEL}-{far}", 2, "-0.5")
        await trader.buy(far, 2, "40")
        await hand_over(leader, standby)
        await trader.sell(TEL, 2, "39.5")
        assert await trader.open_orders() == []
