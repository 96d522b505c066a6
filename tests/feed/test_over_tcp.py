"""The feed over TCP: on a plain socket, and as a subscriber switches to it and back."""

import asyncio
import json
import shutil
import socket

import pytest

from bursa_client import DisconnectedError, blocking
from bursa_client.marketdata import feed_handler
from bursa_protocol import Address, OrderAdded, Trade, decode_update, mold
from bursa_server.feed import service, tcp_feed
from tests.support.constants import TEL, TODAY, TOMORROW
from tests.support.processes import run_module
from tests.support.raw_feed import UNLIMITED, greeting, next_non_heartbeat
from tests.support.traffic import LossyNetwork, assert_catches_up, place, trade
from tests.support.venue import names
from tests.support.waiting import TIMEOUT_S, until


@pytest.fixture
async def venue(open_venue):
    return await open_venue(UNLIMITED)


@pytest.fixture
async def stream():
    """Gives a function that asks for a venue's feed. It returns the answer and a block reader."""
    writers = []

    async def open_stream(venue, session, sequence, source="127.0.0.1"):
        _, reader, writer = await greeting(venue, source)
        writers.append(writer)
        writer.write(b"F" + mold.pack_header(session, sequence, 0))

        async def block():
            async with asyncio.timeout(TIMEOUT_S):
                return await reader.readexactly(int.from_bytes(await reader.readexactly(2), "big"))

        return await block(), block

    yield open_stream
    for writer in writers:
        writer.transport.abort()


def warnings_in(caplog):
    return [
        each.getMessage().split(": ", 1)[1]
        for each in caplog.records
        if each.name == "bursa.client"
    ]


def readers(venue):
    return list(venue.server._snapshots.tcp_feed.readers)


async def test_the_stream_has_the_datagrams_that_are_multicast(venue, udp, stream):
    sock = udp(venue.destination)
    here = mold.pack_header(TODAY, venue.server.publisher.sequence, 0)
    answer, block = await stream(venue, *mold.parse_header(here)[:2])
    assert answer == here
    # The first heartbeat gives the live position, and the second is sent because the feed is idle.
    assert [await block(), await block()] == [here, here]
    await place(venue, 200)
    await venue.go_to("2008-04-15T09:30")
    datagram = b""
    while not datagram.startswith(b"  " + TOMORROW.encode()):
        if (datagram := await next_non_heartbeat(sock))[18:20] != b"\xff\xff":
            while len(streamed := await block()) == mold.HEADER_BYTES:
                pass
            assert streamed == datagram


async def test_the_stream_begins_inside_a_datagram_or_at_the_nearest_position_held(
    open_venue, stream
):
    venue = await open_venue(UNLIMITED + "feed.retransmission_bytes = 5000")
    await place(venue, 500)
    live = venue.server.publisher.sequence
    answer, block = await stream(venue, TODAY, live - 2)
    assert mold.parse_header(answer) == (TODAY, live - 2, 0)
    assert mold.parse_header(await block()) == (TODAY, live, 0)
    assert mold.parse_datagram(await block())[0] == (TODAY, live - 2, 2)
    oldest = venue.server.publisher.retransmission_buffer.runs[0][1]
    assert 1 < oldest < live
    for wanted, begins in [((TODAY, 1), oldest), (("", 0), oldest), ((TOMORROW, 7), live)]:
        assert mold.parse_header((await stream(venue, *wanted))[0]) == (TODAY, begins, 0)


@pytest.mark.parametrize("request_", [b"F", b"F" + b"\xff" * 20, b"X"])
async def test_a_bad_request_closes_the_connection(venue, request_, caplog):
    _, reader, writer = await greeting(venue)
    writer.write(request_)
    writer.write_eof()
    assert await reader.read() == b""
    writer.close()
    assert not [each for each in caplog.records if each.levelname == "ERROR"]


async def test_readers_are_limited_and_do_not_give_way_to_idle_connections(
    venue, stream, monkeypatch
):
    monkeypatch.setattr(tcp_feed, "MAX_READERS", 3)
    monkeypatch.setattr(venue.server._snapshots.tcp_feed.readers, "_per_source", 2)
    answers = [(await stream(venue, TODAY, 1, f"127.0.0.{n}"))[0] for n in (1, 1, 1, 2, 2)]
    assert (
        decode_update(answers[2]).text
        == "127.0.0.1 has reached its limit of 2 readers of the feed over TCP"
    )
    assert (
        decode_update(answers[4]).text
        == "the limit of 3 readers of the feed over TCP has been reached"
    )
    with pytest.raises(DisconnectedError, match="its limit of 2 readers"):
        await venue.subscribe(transport="tcp")
    await stream(venue, TODAY, 1, "127.0.0.3")
    assert [each.source for each in readers(venue)] == ["127.0.0.1", "127.0.0.2", "127.0.0.3"]
    idle = [await greeting(venue) for _ in range(service.MAX_CONNECTIONS + 1)]
    assert await idle[0][1].read() == b""
    assert len(readers(venue)) == 3
    for _, _, writer in idle:
        writer.close()


@pytest.mark.parametrize("ending", ["stalls", "falls behind"])
@pytest.mark.usefixtures("never_silent")
async def test_a_stalled_reader_holds_little_memory_and_delays_nobody(
    open_venue, monkeypatch, ending
):
    monkeypatch.setattr(tcp_feed, "_SEND_BUFFER_BYTES", 4096)
    monkeypatch.setattr(tcp_feed, "_CHUNK_BYTES", 10_000)
    venue = await open_venue(UNLIMITED)
    with socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        slow.connect(Address.parse(venue.feed))
        slow.sendall(b"F" + mold.pack_header(TODAY, 1, 0))
        await until(lambda: readers(venue))
        seen = []
        async with (
            venue.subscribe(transport="tcp", on_update=seen.append) as feed,
            venue.connect() as alice,
        ):
            await trade([alice], 5000)
            await assert_catches_up(feed, venue)
            assert names(seen).count("Snapshot") == 1
            await until(unsent := readers(venue)[0].transport.get_write_buffer_size)
            assert unsent() < 12_000
            if ending == "stalls":
                venue.elapse(tcp_feed.MAX_STALL_S + 1)
            else:
                # The limit is lowered only now. The kernel may take more of a stalled reader's data
                # at any moment, and the server would then drop it too early for this test.
                venue.server.publisher.retransmission_buffer._limit_bytes = 100_000
                await trade([alice], 10)
                slow.setblocking(False)
                while await asyncio.get_running_loop().sock_recv(slow, 1 << 16):
                    pass
            await until(lambda: len(readers(venue)) == 1)
            assert venue.server._snapshots.tcp_feed.dropped == 1


async def test_readers_that_are_far_behind_get_heartbeats_until_they_catch_up(
    venue, stream, monkeypatch
):
    monkeypatch.setattr(tcp_feed, "_CHUNK_BYTES", 1)
    await place(venue, 2000)
    live = venue.server.publisher.sequence
    firsts = range(1, 1000, 100)
    streams = await asyncio.gather(*(stream(venue, TODAY, first) for first in firsts))
    for sequence, (_, block) in zip(firsts, streams, strict=True):
        heartbeats = 0
        while sequence < live:
            header = mold.parse_header(await block())
            assert header.sequence == (sequence if header.messages else live)
            sequence += header.messages
            heartbeats += not header.messages
        assert heartbeats > 20


async def test_tcp_by_choice_opens_no_udp_socket_and_outlasts_a_crash(venue, monkeypatch, caplog):
    network = LossyNetwork(monkeypatch)
    seen = []
    async with (
        venue.subscribe(transport="tcp", on_update=seen.append) as feed,
        venue.connect() as alice,
    ):
        await alice.buy(TEL, 1, "39", tif="open")
        await feed.sync()
        await venue.crash()
        await feed.wait_for(lambda: feed.stale)
        await venue.start()
        await venue.go_to("2008-04-16T11:00")
        await alice.buy(TEL, 2, "39.5")
        await assert_catches_up(feed, venue)
    assert [update.qty for update in seen if isinstance(update, OrderAdded)] == [1, 2]
    assert (names(seen).count("Snapshot"), network.seen, warnings_in(caplog)) == (1, 0, [])


async def test_a_subscriber_switches_to_tcp_and_back_and_misses_nothing(venue, monkeypatch, caplog):
    monkeypatch.setattr(feed_handler, "_STUCK_S", 60)
    clean, seen = [], []
    network = LossyNetwork(monkeypatch)
    async with (
        venue.subscribe(transport="tcp", on_update=clean.append) as reference,
        venue.subscribe(on_update=seen.append) as feed,
        venue.connect() as alice,
    ):
        for seed, (loss, transport) in enumerate([(0, "udp"), (1, "tcp"), (0, "udp")]):
            network.loss = loss
            await trade([alice], 100, seed)
            await assert_catches_up(feed, venue)
            await until(lambda transport=transport: feed.transport == transport)
            monkeypatch.setattr(feed_handler, "_STEADY_S", 0.1)
        await trade([alice], 100)
        await assert_catches_up(feed, venue)
        await feed.sync()
        await reference.sync()
    assert seen == clean
    assert warnings_in(caplog) == [
        f"no datagram arrives at {venue.destination}, so the subscriber has switched to TCP",
        "datagrams arrive again, so the subscriber is using UDP",
    ]


async def test_a_restart_does_not_cause_a_switch_to_tcp(venue, caplog):
    async with venue.subscribe() as feed, venue.connect() as alice:
        await venue.crash()
        await feed.wait_for(lambda: feed.stale)
        await venue.start()
        await alice.buy(TEL, 1, "39")
        await assert_catches_up(feed, venue)
        assert (feed.transport, warnings_in(caplog)) == ("udp", [])


async def test_a_group_that_cannot_be_joined(venue, caplog):
    async with venue.subscribe(interface="192.0.2.1") as feed, venue.connect() as alice:
        await alice.buy(TEL, 1, "39")
        await assert_catches_up(feed, venue)
    cause = f"{venue.destination} cannot be joined on 192.0.2.1 (No such device)"
    assert warnings_in(caplog) == [f"{cause}, so the subscriber has switched to TCP"]
    with pytest.raises(DisconnectedError, match="No such device"):
        await venue.subscribe(interface="192.0.2.1", transport="udp")
    with pytest.raises(ValueError, match="not 'pigeon'"):
        venue.subscribe(transport="pigeon")


@pytest.mark.parametrize(
    ("transport", "cause"),
    [
        ("udp", "transport='udp' rules out TCP"),
        ("auto", "its limit of 0 readers of the feed over TCP"),
    ],
)
async def test_a_subscriber_logs_why_it_stays_stale(venue, monkeypatch, caplog, transport, cause):
    monkeypatch.setattr(venue.server._snapshots.tcp_feed.readers, "_per_source", 0)
    network = LossyNetwork(monkeypatch, loss=1)
    async with venue.subscribe(transport=transport) as feed, venue.connect() as alice:
        await until(lambda: warnings_in(caplog) and feed.stale)
        (text,) = warnings_in(caplog)
        assert "the books stay stale" in text
        assert text.endswith(cause)
        network.loss = 0
        await alice.buy(TEL, 1, "39")
        await assert_catches_up(feed, venue)


async def test_a_gap_that_the_server_no_longer_holds_is_repaired_by_a_snapshot(open_venue):
    venue = await open_venue(UNLIMITED + "feed.retransmission_bytes = 1400")
    seen = []
    async with venue.subscribe(transport="tcp", on_update=seen.append) as feed:
        await place(venue, 500)
        await assert_catches_up(feed, venue)
    assert names(seen).count("Snapshot") > 1


async def test_a_late_subscriber_reads_the_days_earlier_updates(venue):
    seen = []
    async with venue.subscribe(on_update=seen.append) as early, venue.connect() as alice:
        await trade([alice], 50)
        await venue.go_to("2008-04-15T11:00")
        await trade([alice], 300)
        await early.sync()
        today = seen[names(seen).index("DayEnded") + 1 :]
        assert Trade in map(type, today)
        with await asyncio.to_thread(blocking.subscribe, venue.feed) as late:
            await trade([alice], 50)
            assert await asyncio.to_thread(late.earlier) == today


@pytest.mark.skipif(not shutil.which("nft", path="/usr/sbin:/usr/bin"), reason="needs nftables")
def test_thirty_subscribers_behind_a_firewall_keep_correct_books():
    done = run_module("tests.feed.firewall_run", 1000)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["transports_before"], result["transports_after"]) == (["udp"], ["tcp"])
    assert result["orders_in_book"] > 20
    assert (result["correct_books"], result["snapshots"]) == (30, 30)
    assert result["early_heard_the_same"]
    assert done.stderr.count("so the subscriber has switched to TCP") == 30
