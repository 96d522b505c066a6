import asyncio
import shutil

import pytest

from bursa_client import DisconnectedError, LoginError, connect
from bursa_client.trading import connection as connection_module
from bursa_protocol import Accepted, SessionEnded, soup
from tests.support.constants import PASSWORD, TEL, TODAY
from tests.support.venue import names
from tests.support.waiting import until


async def test_across_kills_and_nights_each_order_is_executed_and_reported_once(sandbox):
    seen, sent = [], []
    async with sandbox.connect(on_report=seen.append) as trader:
        for day in (15, 16):
            sent += [trader.buy(TEL, 1, "39", tif="open") for _ in range(3000)]
            await trader.drain(2999)
            # Some are answered, some are with the server, and the last have not left yet.
            sent += [trader.buy(TEL, 1, "39", tif="open") for _ in range(1000)]
            sandbox.kill()
            sent.append(trader.buy(TEL, 1, "39", tif="open"))
            await asyncio.to_thread(sandbox.start)
            await trader.drain()
            await asyncio.to_thread(sandbox.go_to, f"2008-04-{day}T11:00")
        sent.append(trader.buy(TEL, 1, "39", tif="open"))
        await trader.drain()
    ids = [pending.id for pending in sent]
    assert [report.id for report in seen if isinstance(report, Accepted)] == ids
    assert [row["order"] for row in sandbox.view(f"book/{TEL}")] == ids
    assert [name for name in names(seen) if name != "Accepted"] == ["Statement", "SessionEnded"] * 2


async def test_an_answer_that_was_lost_is_replayed_and_the_request_not_sent_again(venue):
    async with venue.connect() as alice:
        connection = venue.server.gateway.live["alice"]
        # The connection breaks at the moment when the answer is released.
        sinks = venue.server.gateway.engine.sinks
        sinks.insert(0, lambda batch: connection.abort())
        assert (await alice.buy(TEL, 1, "40")).qty == 1
        await alice.buy(TEL, 2, "40")
        assert connection is not venue.server.gateway.live["alice"]
    assert names([report async for report in alice]) == ["Accepted"] * 2


async def test_days_that_passed_during_an_outage_are_replayed_in_order(venue):
    async with venue.connect() as alice:
        await alice.buy(TEL, 1, "40")
        await venue.stop()
        pending = alice.buy(TEL, 2, "40")
        await until(lambda: not alice.connected)
        venue.clock.move_to(venue.clock.now() + 7 * 86_400 * 10**9)
        await venue.start()
        await venue.send({"do": "reference", "symbol": TEL, "price": "40"})
        assert (await pending).time == venue.clock.now()
        assert alice.bookmark[:8] == "20080421"
    reports = [report async for report in alice]
    days = [report.next_session[-2:] for report in reports if isinstance(report, SessionEnded)]
    assert days == ["15", "16", "17", "18", "21"]
    assert names(reports).count("Accepted") == 2


async def test_requests_that_are_under_way_at_midnight_each_get_one_answer(venue):
    seen, sent = [], []
    async with venue.connect(on_report=seen.append, reconnect_s=0) as alice:
        night = asyncio.create_task(venue.go_to("2008-04-17T11:00"))
        while not night.done():
            sent += [alice.buy(TEL, 1, "40").id for _ in range(5)]
            await alice.drain(20)
            await asyncio.sleep(0)
        await alice.buy(TEL, 1, "40")
    answers = [r.id for r in seen if type(r).__name__ in ("Accepted", "Rejected", "Duplicate")]
    assert answers[:-1] == sent
    assert "Duplicate" not in names(seen)
    assert names(seen).count("SessionEnded") == 3


async def test_a_session_that_is_no_longer_kept_is_an_error_and_not_a_silent_gap(venue):
    await venue.go_to("2008-05-15T11:00")
    with pytest.raises(LoginError, match=TODAY):
        await venue.connect(session=TODAY, sequence=1)


async def test_a_replaced_or_disabled_session_does_not_reconnect(venue):
    async with venue.connect() as first, venue.connect() as second:
        with pytest.raises(DisconnectedError, match="replaced"):
            await anext(first)
        await venue.send({"do": "disable", "user": "alice"})
        with pytest.raises(DisconnectedError, match="disabled"):
            await anext(second)


async def test_a_server_that_has_forgotten_reports_is_not_traded_with(venue, tmp_path):
    shutil.copytree(venue.directory, tmp_path / "backup")
    async with venue.connect() as alice:
        await alice.buy(TEL, 1, "40")
        await venue.crash()
        venue.directory.rename(tmp_path / "lost")
        (tmp_path / "backup").rename(venue.directory)
        await venue.start()
        with pytest.raises(DisconnectedError, match="restored from a backup"):
            await alice.buy(TEL, 1, "40")
    assert (await venue.view("status"))["open_orders"] == 0


async def test_a_server_that_falls_silent_is_left_for_the_next_address(venue, monkeypatch):
    monkeypatch.setattr(connection_module, "_FAILOVER_TIMEOUT_S", 1)
    writers = []

    def accept_and_hang(reader, writer):
        writers.append(writer)
        writer.write(soup.accepted_packet(TODAY, 1) + soup.packet(soup.SERVER_HEARTBEAT))

    async with await asyncio.start_server(accept_and_hang, "127.0.0.1", 0) as hung:
        addresses = [f"127.0.0.1:{hung.sockets[0].getsockname()[1]}", venue.gateway]
        async with connect(addresses, "alice", PASSWORD) as alice:
            await alice.buy(TEL, 1, "40")
            assert len(writers) == 1
        writers[0].close()


async def test_an_idle_client_sends_heartbeats(venue):
    async with venue.connect():
        connection = venue.server.gateway.live["alice"]
        venue.elapse(14)
        await until(lambda: connection._last_received_s == 14)
        venue.elapse(14)
        assert venue.server.gateway.live["alice"] is connection
