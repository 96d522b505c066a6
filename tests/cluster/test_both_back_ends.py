"""The local and the replicated journal give the same guarantees."""

import asyncio
import datetime as dt

import pytest

from bursa_client import subscribe
from bursa_protocol import Address, Duplicate, Filled, NewOrder, Side, decode_report, encode, soup
from bursa_server.cluster.member import ClusterMember
from bursa_server.errors import BursaError
from bursa_server.journal.archive import archive
from bursa_server.journal.verify import verify
from bursa_server.runtime.disk import LocalDisk
from tests.cluster.venue import Node
from tests.support.constants import REFERENCE, TEL
from tests.support.waiting import until


@pytest.fixture(params=["local", "jetstream"])
async def node(request, venue):
    made = venue.local() if request.param == "local" else venue.member()
    await made.lead()
    await made.send(REFERENCE)
    return made


async def restart(node, how):
    await how(node)
    node.start()
    if how is Node.crash and isinstance(node.server, ClusterMember):
        node.replace_dead_leader()
    await node.becomes("ok")


@pytest.mark.parametrize("how", [Node.crash, Node.stop])
async def test_a_restart_keeps_streams_queues_stops_and_the_feed(venue, node, how):
    async with venue.connect("demo1", node) as seller, venue.connect("demo2", node) as buyer:
        first = await seller.sell(TEL, 9, "40", display=3)
        await node.server.exchange.snapshot()
        second = await seller.sell(TEL, 2, "40")
        await buyer.buy(TEL, 1, "40")
        await buyer.buy(TEL, 1, "41", stop="40.5")
    streams = [await venue.stream_of(node, user) for user in ("demo1", "demo2")]
    book, sequence = await node.view(f"book/{TEL}"), node.server.publisher.sequence

    await restart(node, how)

    assert [await venue.stream_of(node, user) for user in ("demo1", "demo2")] == streams
    assert await node.view(f"book/{TEL}") == book
    assert node.server.publisher.sequence == sequence
    async with subscribe(node.feed) as feed:
        queue = feed.books[TEL].orders(Side.SELL)
    assert [order.ref for order in queue] == [first.ref, second.ref]
    async with venue.connect("demo2", node) as buyer:
        assert [order.qty for order in await buyer.open_orders()] == [1]


async def test_a_crash_amid_requests_loses_none_and_repeats_none(venue, node):
    reports = []
    async with venue.connect("demo1", node, on_report=reports.append) as trader:
        orders = [trader.buy(TEL, 1, "39") for _ in range(6000)]
        await orders[0]
        assert trader.unanswered
        await restart(node, Node.crash)
        await trader.drain()
        resting = await trader.open_orders()
    assert [report.id for report in reports] == [order.id for order in orders]
    assert [order.order for order in resting] == [order.id for order in orders]


async def test_a_request_sent_again_after_a_restart_is_a_duplicate(venue, node):
    async with venue.connect("demo1", node) as trader:
        order = await trader.buy(TEL, 1, "39")
    await restart(node, Node.stop)
    reader, writer = await asyncio.open_connection(*Address.parse(node.gateway))
    writer.write(soup.login_packet(soup.Login("demo1", venue.passwords["demo1"], "", 0)))
    again = NewOrder(order.id, TEL, Side.BUY, 1, order.price_units)
    writer.write(soup.packet(soup.REQUEST, encode(again)) + soup.packet(soup.LOGOUT))
    packets, _ = soup.split(await reader.read())
    writer.close()
    answers = [decode_report(payload) for kind, payload in packets if kind == soup.REPORT]
    assert [type(answer) for answer in answers] == [Duplicate]


async def test_a_command_larger_than_a_nats_message_survives(venue, node):
    trades = [["40", 1 + number % 7] for number in range(30_000)]
    before = node.server.exchange.engine.stats.journal_bytes
    line = {"do": "spot_trades", "root": "TEL", "trades": trades, "key": "large"}
    await node.send(line)
    assert node.server.exchange.engine.stats.journal_bytes - before > 2 * 65536
    await restart(node, Node.stop)
    assert await node.send(line) == {"applied": 0, "skipped": 1}


async def test_verify_and_archive_work_on_the_directory(venue, node, tmp_path):
    fills = []
    for day in (15, 16, 17):
        async with venue.connect("demo1", node) as seller:
            await seller.sell(TEL, 1, "40")
        async with venue.connect("demo2", node, on_report=fills.append) as buyer:
            await buyer.buy(TEL, 1, "40")
        await node.go_to(f"{dt.date(2008, 4, day)}T11:00")
        await node.server.exchange.snapshot()
    await until(lambda: sum(isinstance(each, Filled) for each in fills) == 3)
    await node.stop()
    result = verify(LocalDisk(node.directory))
    assert (result.faults, result.first_record) == ([], 1)
    assert archive(node.directory, tmp_path / "archive")
    await node.lead()
    async with venue.connect("demo2", node) as buyer:
        assert [position.net for position in await buyer.positions()] == [3]


async def test_a_second_server_in_the_directory_is_refused(node):
    second = type(node.server)(node.directory, node.server._config, node.clock)
    with pytest.raises(BursaError, match="in use by another server"):
        await second.run()
