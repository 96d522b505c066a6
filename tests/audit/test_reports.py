import datetime as dt
import shutil
from contextlib import closing
from decimal import Decimal

import pytest
from msgspec import structs

from bursa_server.errors import StorageError
from bursa_server.market.inputs.actions import AddHoliday, SetFinalPrice, SetSettlementPrice
from bursa_server.runtime.clock import parse_time
from bursa_server.runtime.disk import LocalDisk, LocalFile
from tests.audit.tables import pick, report
from tests.support import small_market
from tests.support.constants import TEL
from tests.support.exchange import contents, files, operate, order, recover, running, send

WEDNESDAY = "2008-06-18"


async def cross(exchange, first, count, price="40"):
    ids = range(first, first + count)
    await send(exchange, "ana", *(order(id, "buy", 1, price) for id in ids))
    await send(exchange, "bogdan", *(order(id, "sell", 1, price) for id in ids))


async def close_until(directory, days):
    """Declares each closure on its own morning, under revision 1, which forgets days soonest."""
    first_rules = structs.replace(small_market.settings(), revision=1)
    async with running(directory, f"{WEDNESDAY}T11:00", first_rules) as exchange:
        await cross(exchange, 1, 2)
    for day in days:
        async with running(directory, f"2008-06-{day}T08:00", first_rules) as exchange:
            await exchange.snapshot()
            await operate(exchange, AddHoliday(dt.date(2008, 6, day)))


async def settle(directory, waits=False):
    if waits:
        (directory / "reports").rename(directory / "away")
        (directory / "reports").write_text("not a folder")
    async with running(directory, "2008-06-20T08:00") as exchange:
        await operate(exchange, SetFinalPrice(TEL, Decimal(41)))
        exchange.reports.write()
        if waits:
            (directory / "reports").unlink()
            (directory / "away").rename(directory / "reports")
            exchange.reports.write()


def wednesday(directory):
    return (
        pick(report(directory, f"{WEDNESDAY}-settlement"), "symbol price method volume"),
        pick(report(directory, f"{WEDNESDAY}-positions"), "account bought price variation"),
    )


BOTH_PRICES = (
    ["TEL08JUN 40 trades 2", "TEL08JUN 41 final 0"],
    ["ana 2 40 0.00", "bogdan 0 40 0.00", "ana 0 41 200.00", "bogdan 0 41 -200.00"],
)


@pytest.mark.parametrize("waits", [False, True])
async def test_a_late_final_price_joins_a_day_that_the_market_has_forgotten(tmp_path, waits):
    await close_until(tmp_path, (19, 20))
    await settle(tmp_path, waits)
    assert wednesday(tmp_path) == BOTH_PRICES
    # Starting the server replays the price, which must not count twice.
    async with running(tmp_path, "2008-06-20T08:00") as exchange:
        await exchange.snapshot()
    assert wednesday(tmp_path) == BOTH_PRICES
    written = contents(tmp_path / "reports")
    for folder in ("reports", "snapshots", "streams"):
        shutil.rmtree(tmp_path / folder)
    async with running(tmp_path, "2008-06-20T08:00") as exchange:
        await exchange.snapshot()
    assert contents(tmp_path / "reports") == written


@pytest.mark.parametrize("waits", [False, True])
async def test_a_final_price_replaces_the_days_price_that_the_market_remembers(tmp_path, waits):
    async with running(tmp_path, f"{WEDNESDAY}T11:00") as exchange:
        await cross(exchange, 1, 2)
        await operate(exchange, AddHoliday(dt.date(2008, 6, 19)))
    async with running(tmp_path, "2008-06-20T08:00") as exchange:
        await exchange.snapshot()
        await operate(exchange, AddHoliday(dt.date(2008, 6, 20)))
    await settle(tmp_path, waits)
    assert wednesday(tmp_path) == (
        ["TEL08JUN 41 final 2"],
        ["ana 2 41 200.00", "bogdan 0 41 -200.00"],
    )


async def test_a_corrected_final_price_replaces_only_the_final_price(tmp_path):
    await close_until(tmp_path, (19, 20))
    await settle(tmp_path)
    async with running(tmp_path, "2008-06-25T11:00") as exchange:
        await operate(exchange, SetFinalPrice(TEL, Decimal(42)))
        await exchange.snapshot()
    assert wednesday(tmp_path) == (
        ["TEL08JUN 40 trades 2", "TEL08JUN 42 final 0"],
        ["ana 2 40 0.00", "bogdan 0 40 0.00", "ana 0 42 400.00", "bogdan 0 42 -400.00"],
    )


async def test_a_report_that_was_saved_in_another_form_is_kept(tmp_path):
    await close_until(tmp_path, (19, 20))
    (tmp_path / f"reports/{WEDNESDAY}-settlement.csv").write_text("date;symbol\nmy;notes\n")
    await settle(tmp_path)
    assert "my;notes" in (tmp_path / f"reports/{WEDNESDAY}-settlement.csv.1").read_text()
    assert sorted(wednesday(tmp_path)[1]) == sorted(BOTH_PRICES[1])


async def test_a_correction_adds_statements_once_however_often_it_is_replayed(tmp_path):
    async with running(tmp_path) as exchange:
        await cross(exchange, 1, 1)
    async with running(tmp_path, "2008-04-14T17:00") as exchange:
        await exchange.snapshot()
        for price in (41, 40, 41):
            await operate(exchange, SetSettlementPrice(TEL, Decimal(price)))
            exchange.reports.write()
    async with running(tmp_path, "2008-04-14T17:00") as exchange:
        await exchange.snapshot()
    rows = [row for row in report(tmp_path, "2008-04-14-accounts") if row["account"] == "ana"]
    assert pick(rows, "variation fees balance") == [
        "0.00 0.20 -0.20",
        "100.00 0.00 99.80",
        "-100.00 0.00 -0.20",
        "100.00 0.00 99.80",
    ]


@pytest.mark.parametrize("waits", [False, True])
async def test_long_reports_are_written_by_a_forked_process_and_keep_later_corrections(
    tmp_path, monkeypatch, waits
):
    monkeypatch.setattr("bursa_server.settlement.reports._MAX_INLINE_ROWS", -1)
    async with running(tmp_path) as exchange:
        await cross(exchange, 1, 1)
    if waits:
        (tmp_path / "reports").write_text("not a folder")
    async with running(tmp_path, "2008-04-14T17:00") as exchange:
        for price in (42, 41):
            assert (exchange.reports.write(), exchange.reports.is_busy()) == (False, True)
            await operate(exchange, SetSettlementPrice(TEL, Decimal(price)))
        await exchange.reports.finish()
        if waits:
            (tmp_path / "reports").unlink()
            exchange.reports._failures.clear()
            await exchange.reports.finish()
        assert exchange.reports.write()
    positions = report(tmp_path, "2008-04-14-positions")
    assert pick(positions, "account variation") == ["ana 100.00", "bogdan -100.00"]
    rows = [row for row in report(tmp_path, "2008-04-14-accounts") if row["account"] == "ana"]
    assert pick(rows, "variation") == ["0.00", "200.00", "-100.00"]


async def test_a_long_replay_writes_the_reports_as_it_goes(tmp_path, monkeypatch):
    monkeypatch.setattr("bursa_server.settlement.reports._MAX_HELD_ROWS", 0)
    async with running(tmp_path) as exchange:
        await cross(exchange, 1, 1)
    async with running(tmp_path, "2008-04-24T11:00") as exchange:
        assert len(exchange.reports._statements) <= 1
        await exchange.catch_up(parse_time("2008-05-09T11:00"))
        assert len(exchange.reports._statements) <= 2
        await exchange.reports.finish()
    written = contents(tmp_path / "reports")
    shutil.rmtree(tmp_path / "reports")
    with closing(recover(tmp_path)) as exchange:
        assert len(exchange.reports._statements) <= 1
        exchange.reports.write()
    assert contents(tmp_path / "reports") == written


async def busy_day(directory):
    """Trades for a day that has a snapshot and two crashes in the middle."""
    async with running(directory) as exchange:
        await cross(exchange, 1, 100)
        await exchange.snapshot()
        await cross(exchange, 101, 50)
    async with running(directory, "2008-04-14T12:00") as exchange:
        await cross(exchange, 151, 50)


def numbers(directory):
    return [int(row["trade"]) for row in report(directory, "2008-04-14-trades")]


# By the later restart time, the server has released that day's streams.
@pytest.mark.parametrize("restart", ["2008-04-14T17:00", "2008-05-09T11:00"])
async def test_a_long_list_of_trades_is_written_by_a_forked_process_and_before_a_snapshot(
    tmp_path, restart
):
    await busy_day(tmp_path)
    async with running(tmp_path, restart) as exchange:
        assert (exchange.reports.write(), exchange.reports.is_busy()) == (False, True)
        await exchange.snapshot()
        assert numbers(tmp_path) == list(range(1, 201))
        assert exchange.store.snapshot_index == exchange.store.replica.index


async def test_a_long_list_of_trades_waits_for_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("bursa_server.settlement.reports._MAX_INLINE_BYTES", 1000)
    await busy_day(tmp_path)
    (tmp_path / "reports").write_text("not a folder")
    async with running(tmp_path, "2008-04-14T17:00") as exchange:
        await exchange.snapshot()
        assert [each.subject for each in exchange.incidents()] == ["reports/"]
        (tmp_path / "reports").unlink()
        await exchange.reports.finish()
        assert (exchange.incidents(), files(tmp_path, "reports-waiting")) == ([], [])
    assert numbers(tmp_path) == list(range(1, 201))


async def test_a_job_that_fails_delays_the_snapshot_and_leaves_no_temporary_file(
    tmp_path, monkeypatch
):
    def append(file, data, real=LocalFile.append):
        if "trades" in file.name:
            raise StorageError("No space left on device")
        real(file, data)

    await busy_day(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(LocalFile, "append", append)
        async with running(tmp_path, "2008-04-14T17:00") as exchange:
            await exchange.snapshot()
            assert [each.subject for each in exchange.incidents()] == ["snapshots/", "reports/"]
    assert [name for name in LocalDisk(tmp_path).names("reports") if "trades" in name] == []
    async with running(tmp_path, "2008-04-14T17:00") as exchange:
        await exchange.snapshot()
    assert numbers(tmp_path) == list(range(1, 201))
