"""What a MoldUDP64 client that knows nothing of Bursa relies on."""

import asyncio

import pytest

from bursa_protocol import Address, mold
from bursa_server.journal import retransmission_file
from tests.support.constants import TODAY, TOMORROW
from tests.support.exchange import flip
from tests.support.namespaces import run_in_namespace
from tests.support.raw_client import buy
from tests.support.raw_feed import greeting, next_non_heartbeat, receive
from tests.support.traffic import place
from tests.support.waiting import until


@pytest.mark.parametrize("lost", ["the end", "the datagram before it", "both"])
async def test_a_client_that_reads_only_sequence_numbers_reaches_the_end_of_the_session(
    venue, udp, lost
):
    """Otherwise such a client would mistake the next day's first messages for duplicates."""
    live, asker = udp(venue.destination), udp()
    await venue.go_to("2008-04-14T17:00")
    expected, ends_to_lose = venue.server.publisher.sequence, int(lost != "the datagram before it")
    await venue.go_to("2008-04-15T09:00")
    while True:
        header = mold.parse_header(await next_non_heartbeat(live))
        assert header.session == TODAY
        if header.messages != mold.END_OF_SESSION:
            expected += header.messages * (header.sequence == expected and lost == "the end")
        elif ends_to_lose:
            ends_to_lose -= 1
        elif header.sequence == expected:
            break
        else:
            asker.sendto(mold.pack_header(TODAY, expected, 9), Address.parse(venue.feed))
            expected += mold.parse_header(await receive(asker)).messages
    while (header := mold.parse_header(await next_non_heartbeat(live))).session == TODAY:
        pass
    assert header[:2] == (TOMORROW, 1)


async def from_the_start(venue, sock):
    messages = []
    while len(messages) + 1 < venue.server.publisher.sequence:
        sock.sendto(mold.pack_header(TODAY, len(messages) + 1, 999), Address.parse(venue.feed))
        messages += mold.parse_datagram(await receive(sock))[1]
    return messages


@pytest.mark.parametrize("how", ["stop", "crash"])
async def test_the_day_can_be_asked_for_from_1_after_a_restart(venue, udp, how):
    await place(venue, 100)
    await venue.server.exchange.snapshot()
    await (await venue.log_in("bob")).request(buy(1))
    before = await from_the_start(venue, udp())
    for _ in range(2):
        await getattr(venue, how)()
        await venue.start()
        assert await from_the_start(venue, udp()) == before


async def test_a_damaged_retransmission_file_does_not_stop_the_server(venue, caplog):
    await venue.stop()
    flip(venue.directory / retransmission_file.NAME, 60)
    await venue.start()
    assert "earlier market data cannot be retransmitted" in caplog.text


async def test_slow_readers_of_snapshots_hold_only_so_much_memory(venue, monkeypatch):
    monkeypatch.setattr("bursa_server.feed.service.MAX_HELD_BYTES", 0)
    monkeypatch.setattr(asyncio.StreamWriter, "drain", lambda _: asyncio.Event().wait())
    service, readers = venue.server._snapshots, []
    for _ in range(3):
        _, reader, writer = await greeting(venue)
        writer.write(mold.SNAPSHOT_REQUEST)
        await reader.read(1)
        readers.append((reader, writer))
    await until(lambda: len(service._sending) == 1)
    for reader, writer in readers[:2]:
        await reader.read()
        writer.close()
    readers[2][1].close()


@pytest.mark.parametrize(("ttl", "received"), [("", "yes yes"), ("ttl = 0", "no no")])
def test_whether_the_feed_leaves_the_machine_does_not_depend_on_local_subscribers(ttl, received):
    done = run_in_namespace("tests.feed.neighbour", ttl)
    assert (done.returncode, done.stdout.split()) == (0, received.split()), done.stderr
