"""The settlement history: how it is kept, and how subscribers and the operator ask for it."""

import asyncio
import csv
import datetime as dt
import shutil
from contextlib import closing
from decimal import Decimal
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from bursa_client import DisconnectedError, UnsupportedError, blocking, fetch_settlements
from bursa_client.admin import Admin, AdminError
from bursa_protocol import Method, Settlement, SettlementRecord, decode_update, mold
from bursa_server.config.tables import JournalConfig
from bursa_server.exchange import Exchange
from bursa_server.feed import service
from bursa_server.journal import settlement_history
from bursa_server.journal.archive import archive
from bursa_server.runtime.clock import Clock, parse_time
from bursa_server.runtime.disk import LocalDisk
from tests.support.constants import SEP, TEL
from tests.support.exchange import flip
from tests.support.raw_client import buy
from tests.support.raw_feed import UNLIMITED, greeting
from tests.support.venue import Venue
from tests.upgrade.specimen import SPECIMENS, sent, unpack

EXPIRY = dt.date(2008, 6, 20)


@pytest.fixture
async def venue(tmp_path):
    """TEL08JUN has expired at 41, which was corrected to 41.5, and TEL08SEP has been adjusted."""
    venue = Venue(tmp_path / "exchange", UNLIMITED)
    venue.clock.move_to(parse_time("2008-06-17T11:00"))
    await venue.start()
    await venue.go_to("2008-06-20T17:00")
    await venue.send({"do": "final_price", "symbol": TEL, "price": "41"})
    await venue.go_to("2008-06-23T17:00")
    await venue.send({"do": "final_price", "symbol": TEL, "price": "41.5"})
    await venue.send({"do": "adjust", "root": "TEL", "ratio": "0.5"})
    await venue.go_to("2008-06-24T17:00")
    yield venue
    await venue.close()


def everything(venue):
    return fetch_settlements(venue.feed, replaced=True)


def in_force(records):
    return {(each.date, each.symbol): (each.price, each.method, each.basis) for each in records}


async def test_prices_of_delisted_and_adjusted_series_come_with_their_corrections(venue):
    records = await fetch_settlements(venue.feed, EXPIRY, "2008-06-24")
    assert [(each.date.day, each.symbol, str(each.price)) for each in records] == [
        (20, TEL, "41.5"),
        (20, SEP, "40"),
        (23, SEP, "40"),
        (24, "TEL08SEPA", "20"),
    ]
    first, correction, _ = await fetch_settlements(venue.feed, EXPIRY, EXPIRY, replaced=True)
    details = (Method.FINAL, "supplied by the operator", 0, 0)
    assert first == SettlementRecord(parse_time("2008-06-20T17:00"), TEL, EXPIRY, 41, *details)
    assert correction == SettlementRecord(
        parse_time("2008-06-23T17:00"), TEL, EXPIRY, Decimal("41.5"), *details, replaces=41
    )
    assert await asyncio.to_thread(blocking.fetch_settlements, venue.feed, EXPIRY) == records
    assert await fetch_settlements(venue.feed, last="2008-06-16") == []


async def test_it_outlives_crashes_the_archive_and_the_reports(venue, tmp_path):
    before = await everything(venue)
    assert before[0].date == dt.date(2008, 6, 17)
    await venue.crash()
    await venue.start()
    assert await everything(venue) == before

    for id in range(1, 4):
        await venue.send({"do": "account", "name": f"new{id}"})
        await venue.server.exchange.snapshot()
    await venue.stop()
    assert archive(venue.directory, tmp_path / "archive")
    shutil.rmtree(venue.directory / "reports")
    await venue.start()
    assert await everything(venue) == before


@pytest.mark.parametrize("loss", ["file", "byte", "newest snapshot", "snapshots"])
async def test_it_is_rebuilt_from_the_journal_without_duplicates(venue, loss):
    before, path = await everything(venue), venue.directory / settlement_history.NAME
    await venue.stop()
    snapshots = sorted((venue.directory / "snapshots").iterdir())
    if loss == "byte":
        flip(path, path.stat().st_size // 2)
    for lost in {"file": [path], "newest snapshot": snapshots[-1:], "snapshots": snapshots}.get(
        loss, []
    ):
        lost.unlink()
    for _ in range(2):
        await venue.start()
        assert await everything(venue) == before
        await venue.stop()
    assert path.with_suffix(".dat.damaged").exists() == (loss == "byte")


async def test_without_the_journal_the_reports_give_the_prices_in_force(venue, monkeypatch, caplog):
    before = in_force(await everything(venue))
    await venue.stop()
    (venue.directory / settlement_history.NAME).unlink()
    monkeypatch.setattr(settlement_history, "MAX_REPLAYED_BYTES", 0)
    report = venue.directory / "reports/2008-06-18-settlement.csv"
    original = report.read_bytes()
    report.write_bytes(original.replace(b"2008-06-18", b"6/18/2008"))
    await venue.start()
    records = await everything(venue)
    assert in_force(records) == {k: v for k, v in before.items() if str(k[0]) != "2008-06-18"}
    assert (len(records), records[0].time) == (len(before) - 2, 0)
    assert "the settlement history lacks a report" in caplog.text

    await venue.stop()
    report.write_bytes(original)
    await venue.start()
    assert in_force(await everything(venue)) == before


@pytest.mark.parametrize("has_journal", [True, False])
@pytest.mark.parametrize("name", ["c8e34fe/killed", "1fbf0ba/stopped", "1fbf0ba/chicago-killed"])
async def test_an_earlier_release_s_directory_has_its_whole_history(tmp_path, name, has_journal):
    directory = unpack(SPECIMENS / name, tmp_path / "copy")
    if not has_journal:
        (directory / f"journal/{1:020}.log").unlink()
    reported = {
        (row["date"], row["symbol"]): (row["price"], row["method"], row["basis"])
        for path in directory.glob("reports/*-settlement.csv")
        for row in csv.DictReader(path.read_text().splitlines())
    }
    with closing(Exchange(LocalDisk(directory), JournalConfig(), Clock())) as exchange:
        records = list(exchange.store.settlements.read(dt.date.min, dt.date.max))
    found = in_force(records).items()
    assert {(str(d), s): (str(p), str(m), b) for (d, s), (p, m, b) in found} == reported
    if has_journal:
        feed = [decode_update(m) for day in sent(SPECIMENS / name)["feed"].values() for m in day]
        published = [each for each in feed if isinstance(each, Settlement)]
        assert [(each.time, each.symbol, each.price) for each in records] == [
            (each.time, each.symbol, each.price) for each in sorted(published, key=lambda s: s.date)
        ]


async def test_orders_are_answered_while_a_long_answer_is_under_way(venue, monkeypatch):
    await venue.go_to("2008-06-25T11:00")
    expected, raw = await everything(venue), await venue.log_in()
    monkeypatch.setattr(service, "RECORDS_PER_SLICE", 1)
    _, reader, writer = await greeting(venue)
    writer.write(b"H2008010120081231")
    start = await reader.readexactly(2)
    reading = asyncio.create_task(reader.read())
    await raw.request(buy(1))
    assert not reading.done()
    *blocks, end = mold.split(start + await reading)[0]
    assert (len(blocks), end) == (len(expected), b"")
    writer.close()


async def test_mistakes_are_named(venue, monkeypatch):
    _, reader, writer = await greeting(venue)
    writer.write(b"H2008013220081231")
    assert "YYYYMMDD" in decode_update((await reader.read())[2:]).text
    writer.close()
    with pytest.raises(ValueError, match="is after the last day"):
        await fetch_settlements(venue.feed, "2008-05-01", "2008-04-01")

    await venue.server.exchange.snapshot()
    flip(venue.directory / settlement_history.NAME, 60)
    with pytest.raises(DisconnectedError, match="history cannot be read: tell the operator"):
        await everything(venue)

    async def like_an_older_server(self, writer, dates):
        return ""

    monkeypatch.setattr(service.FeedService, "_send_history", like_an_older_server)
    with pytest.raises(UnsupportedError, match="may have no settlement history"):
        await everything(venue)


async def test_the_admin_api_honours_a_parameter_or_refuses_it(venue):
    def call(route, method="GET"):
        try:
            return Admin(venue.directory).call(method, route)
        except AdminError as error:
            return str(error)

    def check():
        day = call("settlements?date=2008-06-20")
        assert [(row["symbol"], row["price"]) for row in day] == [(TEL, "41.5"), (SEP, "40")]
        assert call("settlements?from=2008-06-20&to=2008-06-22") == day
        assert {row["date"] for row in call("settlements?to=2008-06-17")} == {"2008-06-17"}
        assert call("settlements?date=") == "date: expected a date, such as 2008-04-14"
        assert "not both" in call("settlements?date=2008-06-20&to=2008-06-20")
        assert "is after to" in call("settlements?from=2008-06-21&to=2008-06-20")
        assert call("positions?closed=true&closed=false") == "closed: it is given twice"
        assert "takes only top" in call(f"book/{SEP}A?closed=true")
        for route in ("status", "series", "users", "accounts", "products", "inputs/TEL"):
            assert call(f"{route}?closed") == "unknown parameter 'closed': this route takes none"
        assert "takes only reason" in call("actions?dry_run=true", "POST")
        for route in ("clock", "resume", "sandbox/orders", "sandbox/faults"):
            assert "takes none" in call(f"{route}?dry_run=true", "POST")
        assert "takes none" in call("sandbox/orders?symbol=X", "DELETE")
        for route in ("health", "metrics"):
            with pytest.raises(HTTPError, match="400"):
                urlopen(f"http://{venue.server.endpoints['admin']}/{route}?verbose=1")

    await asyncio.to_thread(check)
