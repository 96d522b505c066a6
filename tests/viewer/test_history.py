"""Tests the stored history of the market, and the pages of a user's earlier reports."""

import asyncio
import contextlib
import csv
import datetime as dt
from decimal import Decimal
from functools import partial
from zoneinfo import ZoneInfo

import pytest

from bursa_bridge.history import writer
from bursa_bridge.history.recorder import HistoryRecorder
from bursa_bridge.history.store import CANDLE_MINUTES, MarketHistory
from bursa_cli.shared.history import journal_updates
from bursa_protocol import DayEnded, Method, News, Settlement, SettlementRecord, Side, Trade, encode
from bursa_protocol.message import DAY, to_datetime
from bursa_sim import Sandbox
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.waiting import until

ES, FAR, SPREAD = "ES24MAR", "ES24JUN", "ES24MAR-ES24JUN"


@contextlib.asynccontextmanager
async def recording(*arguments):
    task = asyncio.create_task(HistoryRecorder(*arguments).run())
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def test_after_downtime_the_candles_equal_the_export_or_the_gap_is_noted(tmp_path):
    """The day starts at 16:30 in this market, and the feed keeps too little to cover the gap."""
    full, gapped = (MarketHistory(tmp_path / name) for name in ("full", "gapped"))
    config = "feed.retransmission_bytes = 65536"
    with Sandbox("2024-01-08T09:00", market="chicago", users=2, config=config) as sandbox:
        sandbox.set_references({"ES": "4700"})
        backfill = partial(journal_updates, sandbox.directory)

        async def record_until(number):
            # Two recorders share one of the files.
            async with (
                recording(full.path, lambda: sandbox.feed, backfill),
                recording(full.path, lambda: sandbox.feed, backfill),
                recording(gapped.path, lambda: sandbox.feed),
            ):
                await until(
                    lambda: all(
                        [t.trade for t in h.trades(ES, 1)] == [number] for h in (full, gapped)
                    )
                )

        async with sandbox.connect("demo1") as buyer, sandbox.connect("demo2") as seller:

            async def trade(time, price, count=1, symbol=ES):
                await asyncio.to_thread(sandbox.go_to, time)
                for _ in range(count):
                    await buyer.buy(symbol, 2, price)
                    await seller.sell(symbol, 2, price)

            await trade("09:20", "4700")
            await record_until(1)
            await trade("09:21", "4750")
            await trade("09:22", "-3", symbol=SPREAD)
            await trade("09:40", "4701")
            sandbox.send({"do": "bust", "trade": 2}, {"do": "news", "root": "ES", "text": "Up"})
            await trade("09:41", "-4", symbol=SPREAD)
            sandbox.send({"do": "bust", "trade": 7})
            await trade("2024-01-08T19:00", "4702", 150)
        await record_until(157)
        sandbox.stop()
        for minutes in CANDLE_MINUTES:
            exported = run_cli("export", sandbox.directory, "candles", "--every", f"{minutes}m").out
            stored = [
                [
                    f"{to_datetime(c.start).astimezone(ZoneInfo('America/Chicago')):%H:%M}",
                    *map(str, (*c.prices(), c.volume, c.trades)),
                ]
                for c in full.candles(ES, minutes, 100)
            ]
            rows = list(csv.reader(exported.splitlines()))[1:]
            assert stored == [[row[1][11:16], *row[3:]] for row in rows]
    assert [str(each.price) for each in full.trades(SPREAD, 10)] == ["-3"]
    assert [each.text for each in full.events(News, "", 10)] == ["Up"]
    assert full.sessions(10) == ["20240109", "20240108"]
    assert (len(full.gaps(10)), len(gapped.gaps(10))) == (0, 1)


def test_old_rows_are_deleted_and_an_update_is_applied_once(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "KEPT_CANDLES", 24 * 40)
    monkeypatch.setattr(writer, "KEPT_TRADES", 35)
    history = writer.HistoryWriter(tmp_path / "history")
    trades = [encode(Trade(day * DAY, TEL, day, 1, 400_000, Side.BUY, 1)) for day in range(1, 51)]
    history.resume(0, 7, is_rewound=False)
    history.record(0, [(("1", 1), trades[:20]), (("1", 11), trades[10:])])
    history.record(0, [(("1", 51), [encode(DayEnded(50 * DAY, "2"))])])
    assert [each.trade for each in history.trades(TEL, 100)] == list(range(50, 19, -1))
    assert [len(history.candles(TEL, minutes, 100)) for minutes in (1, 60, 1440)] == [1, 41, 50]
    assert {each.volume for each in history.candles(TEL, 1440, 100)} == {1}
    history.record(0, [(("2", 1), [encode(Trade(50 * DAY, TEL, 80, 1, 1, None, 0))])])
    history.record(0, [(("2", 2), [encode(DayEnded(50 * DAY, "3"))])])
    assert (len(history.trades(TEL, 100)), history.position(0)) == (6, ("3", 1))
    history.resume(0, 7, is_rewound=True)
    assert (history.trades(TEL, 100), history.position(0)) == ([], None)


def test_a_basis_that_was_not_fetched_is_still_wanted_after_a_restart(tmp_path):
    day, history = dt.date(2008, 4, 14), writer.HistoryWriter(tmp_path / "history")
    history.add([Settlement(1, TEL, day, 400_000, Method.MANUAL)])
    history = writer.HistoryWriter(history.path)
    assert history.unexplained_days() == [day]
    history.add_bases(
        [SettlementRecord(1, TEL, day, Decimal(40), Method.MANUAL, "set", 0, 0)], False
    )
    assert writer.HistoryWriter(history.path).unexplained_days() == []


def test_a_damaged_file_is_named(tmp_path):
    (tmp_path / "market.sqlite3").write_text("not a database, but long enough to be read as one")
    failure = run_cli("web", "--store", tmp_path, "--listen", "127.0.0.1:0").failure
    assert f"cannot use {tmp_path}/market.sqlite3: file is not a database" in failure


async def all_pages(client, topic, limit):
    pages, before = [], ""
    while before is not None:
        page = await client.request("History", topic=topic, limit=limit, before=before)
        pages.append(page["reports"])
        before = page["before"]
    return pages


@pytest.mark.parametrize("limit", [2, 500])
async def test_a_users_reports_of_earlier_days_come_in_pages(venue, bridge, monkeypatch, limit):
    monkeypatch.setattr("bursa_web.websocket.history._FIRST_WINDOW", 3)
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    async with venue.connect("bob") as bob:
        for qty in range(1, 6):
            await venue.go_to(f"2008-04-{13 + qty}T11:00")
            await bob.sell(TEL, qty, "40")
            await client.order("buy", qty, "40")
    await venue.go_to("17:00")
    await until(lambda: len(bridge.site._stored._history.sessions(10)) == 5)
    pages = await all_pages(client, "fills", limit)
    assert [fill["qty"] for page in pages for fill in page] == [5, 4, 3, 2, 1]
    assert max(map(len, pages)) == min(limit, 5)
    [statements] = await all_pages(client, "statements", 100)
    assert [each["date"][-2:] for each in statements] == ["18", "17", "16", "15", "14"]
    assert (
        "not the `before`" in (await client.request("History", topic="fills", before="x"))["text"]
    )


async def test_an_order_does_not_wait_for_a_page(venue, bridge):
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    async with bridge.site.websockets.pages._user_locks.setdefault("alice", asyncio.Lock()):
        await client.socket.send_json({"kind": "History", "topic": "orders", "echo": "page"})
        assert (await client.order("buy", 1, "39"))["kind"] == "Accepted"
        assert "wait for" in (await client.request("History", topic="orders"))["text"]
    assert [each["kind"] for each in (await client.until("History"))["reports"]] == ["Accepted"]


async def test_an_order_after_its_deadline_is_not_sent(venue, bridge):
    await bridge.start(venue)
    client = await bridge.connect()
    await client.log_in()
    now = client.all("Status")[-1]["server_time"]
    assert "too late" in (await client.order("buy", 1, "39", deadline=now - 1))["text"]
    assert (await client.order("buy", 2, "39", deadline=now + 600_000))["kind"] == "Accepted"
    assert [order["left"] for order in await venue.view(f"book/{TEL}")] == [2]


async def test_the_status_gives_a_bookmark_past_the_answers_to_queries(venue, bridge):
    await bridge.start(venue)
    client, later = await bridge.connect(), await bridge.connect()
    await client.log_in()
    accepted = await client.order("buy", 1, "39")
    await client.request("Query", topic="balances")
    await client.until("Done")
    bookmark = (await client.until("Status"))["resume_at"]
    assert int(bookmark.partition(":")[2]) == int(accepted["bookmark"].partition(":")[2]) + 2
    await client.order("buy", 2, "39")
    await later.log_in(bookmark=bookmark, observe=True)
    assert [each["qty"] for each in later.reports()] == [2]
