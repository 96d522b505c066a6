"""The feed and its services, as plain sockets see them."""

import msgspec
import pytest

from bursa_protocol import (
    Address,
    Channel,
    EventEnded,
    OrderAdded,
    Unavailable,
    decode_update,
    encode,
    mold,
)
from bursa_server.feed import service
from bursa_server.feed.publisher import END_REPEATS
from tests.support.constants import SEP, TEL, TODAY, TOMORROW
from tests.support.raw_client import buy
from tests.support.raw_feed import greeting, next_non_heartbeat, receive
from tests.support.traffic import place
from tests.support.venue import names
from tests.support.waiting import until


@pytest.mark.parametrize("host", ["239.255.71.1", "127.0.0.1"], ids=["multicast", "unicast"])
async def test_an_order_and_then_heartbeats_arrive_on_a_plain_socket(open_venue, udp, host):
    venue = await open_venue(f'feed.destination = "{host}:0"')
    assert venue.destination.host == host
    sock = udp(venue.destination)
    sequence = venue.server.publisher.sequence
    accepted = await (await venue.log_in()).request(buy(1, qty=3))
    message = msgspec.msgpack.encode([204, accepted.time, TEL, accepted.ref, 1, 3, 400_000, 0])
    blocks = bytes([0, len(message)]) + message + bytes.fromhex("0003 91cce6")
    assert await next_non_heartbeat(sock) == (
        b"  20080414" + sequence.to_bytes(8, "big") + b"\0\2" + blocks
    )
    assert await receive(sock) == b"  20080414" + (sequence + 2).to_bytes(8, "big") + b"\0\0"


async def test_datagrams_are_full_numbered_without_gaps_and_end_with_the_session(venue, udp):
    sock = udp(venue.destination)
    sequence = venue.server.publisher.sequence
    await place(venue, 200)
    await venue.go_to("2008-04-15T09:30")
    sizes, updates = [], []
    while True:
        data = await next_non_heartbeat(sock)
        header, messages = mold.parse_datagram(data)
        assert header[:2] == (TODAY, sequence + len(updates))
        if header.messages == mold.END_OF_SESSION:
            break
        sizes.append(len(data))
        updates += map(decode_update, messages)
    assert 1350 < max(sizes) <= 1400
    assert names(updates).count("OrderAdded") == names(updates).count("OrderRemoved") == 200
    assert updates[-1].next_session == TOMORROW
    assert [await next_non_heartbeat(sock) for _ in range(END_REPEATS)] == [data] * END_REPEATS
    assert mold.parse_header(await next_non_heartbeat(sock))[:2] == (TOMORROW, 1)


async def test_nothing_names_a_member_or_shows_a_hidden_quantity(venue, udp):
    sock = udp(venue.destination)
    async with venue.connect("alice") as alice, venue.connect("dave") as dave:
        await dave.sell(TEL, 187, "40", display=5)
        await dave.sell(TEL, 173, "39", stop="38")
        await alice.buy(TEL, 7, "40")
    _, reader, writer = await greeting(venue)
    writer.write(b"S")
    messages = mold.split(await reader.read())[0][1:-1]
    writer.close()
    while True:
        header, more = mold.parse_datagram(await next_non_heartbeat(sock))
        messages += more
        if header.sequence + header.messages == venue.server.publisher.sequence:
            break
    updates = [decode_update(message) for message in messages]
    assert {update.qty for update in updates if hasattr(update, "qty")} == {2, 3, 5}
    published = b"".join(messages)
    assert not [word for word in (b"alice", b"dave", b"client", b"insider") if word in published]


async def test_a_request_gets_one_datagram_of_the_same_messages_also_after_a_crash(venue, udp):
    live, sock = udp(venue.destination), udp()
    first = venue.server.publisher.sequence
    await place(venue, 100)
    published = []
    while len(published) < 100:
        published += mold.parse_datagram(await next_non_heartbeat(live))[1]
    server = Address.parse(venue.feed)
    for _ in range(2):
        sock.sendto(mold.pack_header(TODAY, first + 10, 60_000), server)
        sock.sendto(mold.pack_header(TODAY, first + 98, 1), server)
        data = await receive(sock)
        header, messages = mold.parse_datagram(data)
        assert 1350 < len(data) <= 1400
        assert header == (TODAY, first + 10, len(messages))
        assert messages == published[10 : 10 + len(messages)]
        assert mold.parse_datagram(await receive(sock)) == ((TODAY, first + 98, 1), [published[98]])
        await venue.crash()
        await venue.start()


async def test_a_request_that_cannot_be_met_gets_no_answer(open_venue, udp):
    venue = await open_venue("feed.retransmission_bytes = 4000")
    await place(venue, 300)
    last = venue.server.publisher.sequence - 1
    sock = udp()
    for request in (
        b"x",
        b"\xff" * 20,
        mold.pack_header(TODAY, last, 1) + b"x",
        mold.pack_header(TODAY, 1, 1),
        mold.pack_header(TODAY, last, 0),
        mold.pack_header(TODAY, last + 1, 1),
        mold.pack_header(TODAY, 2**64 - 1, 0xFFFF),
        mold.pack_header(TOMORROW, 1, 1),
        mold.pack_header(TODAY, last - 1, 9),
    ):
        sock.sendto(request, Address.parse(venue.feed))
    assert mold.parse_header(await receive(sock)) == (TODAY, last - 1, 2)
    assert venue.server.publisher.retransmitted == 1


async def test_retransmissions_are_limited_for_each_source_and_for_all(open_venue, udp):
    venue = await open_venue("feed.max_retransmissions_per_second = 3")
    publisher = venue.server.publisher

    async def answered(source):
        sock, before = udp((source, 0)), publisher.retransmitted
        asked = before + publisher.retransmissions_refused + 5
        for _ in range(5):
            sock.sendto(mold.pack_header(TODAY, 1, 1), Address.parse(venue.feed))
        await until(lambda: publisher.retransmitted + publisher.retransmissions_refused == asked)
        return len([await receive(sock) for _ in range(publisher.retransmitted - before)])

    assert [await answered(f"127.0.0.{n}") for n in (1, 1, 2, 3, 4, 5)] == [3, 0, 3, 3, 3, 0]
    venue.elapse(1)
    assert await answered("127.0.0.1") == 3


async def test_a_snapshot_says_where_the_feed_goes_on(venue):
    await place(venue, 2)
    sequence = venue.server.publisher.sequence
    channel, reader, writer = await greeting(venue)
    assert (channel.host, channel.port) == venue.destination
    assert channel.request_port == Address.parse(venue.feed).port
    assert (channel.session, channel.sequence, channel.speed) == (TODAY, sequence, 0)
    writer.write(b"S")
    (header, *messages, mark, end), rest = mold.split(await reader.read())
    writer.close()
    assert mark == encode(EventEnded())
    assert (mold.parse_header(header), end, rest) == ((TODAY, sequence, 0), b"", b"")
    updates = [decode_update(message) for message in messages]
    series = ["Definition", "PhaseChanged", "Limits", "OpenInterest"]
    assert names(updates) == [*series, "OrderAdded", "OrderAdded", *series]
    assert [update.symbol for update in updates] == [TEL] * 6 + [SEP] * 4
    assert [update.before for update in updates if isinstance(update, OrderAdded)] == [0, 0]


async def test_an_unknown_request_closes_the_connection(venue):
    _, reader, writer = await greeting(venue)
    writer.write(b"?")
    assert await reader.read() == b""
    writer.close()


async def test_the_request_must_come_in_time(venue, monkeypatch):
    monkeypatch.setattr(service, "REQUEST_DEADLINE_S", 0)
    _, reader, writer = await greeting(venue)
    assert await reader.read() == b""
    writer.close()


async def test_greetings_are_limited_for_each_source(open_venue):
    venue = await open_venue("feed.max_snapshots_per_second = 2")

    async def greeted(source="127.0.0.1"):
        message, _, writer = await greeting(venue, source)
        writer.close()
        return message

    assert names([await greeted(), await greeted()]) == ["Channel"] * 2
    text = "over the limit of 2 snapshots a second from 127.0.0.1"
    assert await greeted() == Unavailable(venue.clock.now(), text)
    assert isinstance(await greeted("127.0.0.2"), Channel)
    venue.elapse(0.5)
    assert isinstance(await greeted(), Channel)


async def test_idle_connections_give_way_to_a_subscriber(open_venue):
    venue = await open_venue("feed.max_snapshots_per_second = 1000")
    idle = [await greeting(venue) for _ in range(service.MAX_CONNECTIONS)]
    async with venue.subscribe() as feed:
        assert TEL in feed.books
    assert idle[0][1].at_eof()
    for _, _, writer in idle:
        writer.close()
