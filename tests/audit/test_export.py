import asyncio
import datetime as dt
import shutil
import tracemalloc
from decimal import Decimal
from pathlib import Path

import pytest

from bursa_protocol import Amend, Cancel, Filled, Rejected, Statement, decode_report
from bursa_server.export.history import DayRange, JournalHistory
from bursa_server.export.tables import find_table
from bursa_server.journal.archive import archive
from bursa_server.market.inputs.actions import (
    Bust,
    Deposit,
    Import,
    RecordClose,
    RecordSpotTrades,
    SetAccount,
    SetSettlementPrice,
    SetUser,
    Withdraw,
)
from bursa_server.settlement.cells import PLAIN, ExcelCsv
from tests.audit.tables import export, parse, pick, report
from tests.support.cli import run_cli
from tests.support.constants import TEL
from tests.support.exchange import contents, files, flip, operate, order, running, send
from tests.upgrade.directories import sent

HASH = f"scrypt$1$1$1${'ab' * 16}${'cd' * 32}"
SPECIMENS = Path(__file__).parents[1] / "upgrade/specimens/c8e34fe"


async def four_days(directory):
    async with running(directory) as exchange:
        await operate(exchange, SetAccount("007", None, Decimal(5000)))
        await operate(exchange, SetAccount("Ștefan", None, Decimal(10)))
        await operate(exchange, SetUser("dan", ("007",), HASH))
        await operate(exchange, SetUser("copy", ("007", "ana"), drop_copy=True))
        await send(exchange, "dan", order(1, "buy", 3, "40", label="=1+1", post_only=True))
        await send(exchange, "ana", order(1, "sell", 1, "40"), order(2, "sell", 1, "40.05"))
        await send(exchange, "dan", Amend(2, TEL, 1, None, 405_000))
    async with running(directory, "2008-04-14T11:07") as exchange:
        await send(exchange, "ana", order(3, "sell", 1, "40"))
        await send(exchange, "dan", Cancel(3, TEL, 1), Cancel(4, TEL, 1))
    async with running(directory, "2008-04-14T17:00") as exchange:
        await operate(exchange, SetSettlementPrice(TEL, Decimal(41)))
        await operate(exchange, Deposit("007", Decimal(300)), key="0123456789abcdefwire 7")
        await operate(exchange, Withdraw("007", Decimal(100)))
        spot = RecordSpotTrades("TEL", ((Decimal(40), 5), (Decimal(41), 5)))
        await operate(exchange, Import((RecordClose("TEL", Decimal("39.6")), spot)))
    for id, day in enumerate((15, 16, 17), 10):
        async with running(directory, f"2008-04-{day}T11:00") as exchange:
            await exchange.snapshot()
            await send(exchange, "ana", order(id, "buy", day, "41"))
            await send(exchange, "bogdan", order(id, "sell", day, "41"))


@pytest.fixture(scope="module")
def history_dir(tmp_path_factory):
    directory = tmp_path_factory.mktemp("story")
    asyncio.run(four_days(directory))
    return directory


def test_trades_have_both_sides_and_the_days_report_agrees(history_dir):
    before = contents(history_dir)
    rows = export(history_dir, "trades", "--date", "2008-04-14")
    assert pick(rows, "trade time symbol price qty buyer seller aggressor buy_order buy_fee") == [
        "1 2008-04-14T11:00:00.000000 TEL08JUN 40 1 007 ana sell 1 0.20",
        "2 2008-04-14T11:07:00.000000 TEL08JUN 40.5 1 007 ana sell 1 0.20",
    ]
    assert rows == report(history_dir, "2008-04-14-trades")
    assert contents(history_dir) == before


@pytest.mark.parametrize(
    ("options", "trades"),
    [
        ("", "1 2 3 4 5"),
        ("--from 2008-04-16", "4 5"),
        ("--from 2008-04-15 --to 2008-04-16", "3 4"),
        ("--to 2008-04-15", "1 2 3"),
        ("--account bogdan", "3 4 5"),
        ("--user ana --order 3", "2"),
        ("--symbol TEL08SEP", ""),
    ],
)
def test_rows_can_be_chosen(history_dir, options, trades):
    assert pick(export(history_dir, "trades", *options.split()), "trade") == trades.split()


def test_an_orders_history_runs_from_its_terms_to_its_end(history_dir):
    rows = export(history_dir, "orders", "--user", "dan", "--order", "1")
    assert pick(rows, "event request qty price left trade post_only reason label") == [
        "accepted 1 3 40 _ _ yes _ '=1+1",
        "filled _ 1 40 2 1 _ _ '=1+1",
        "amended 2 3 40.5 2 _ _ _ '=1+1",
        "filled _ 1 40.5 1 2 _ _ '=1+1",
        "cancelled 3 1 _ _ _ _ request '=1+1",
        "rejected 4 _ _ _ _ _ unknown_order _",
    ]
    rows = export(history_dir, "orders", "--user", "ana", "--order", "2")
    assert pick(rows, "event side qty price reason") == ["rejected sell 1 40.05 tick"]


def test_actions_name_their_subject_and_never_a_hash(history_dir):
    text = run_cli("export", history_dir, "actions").out
    assert ("scrypt" in text, "abab" in text) == (False, False)
    rows = pick(parse(text), "action root account user details key")
    assert {
        'user _ _ dan {"accounts":["007"],"password":"set"} _',
        'deposit _ 007 _ {"amount":"300"} wire 7',
        'import TEL _ _ {"do":"underlying","price":"39.6"} _',
        'import TEL _ _ {"do":"spot_trades","trades":2,"shares":10,"turnover":"405"} _',
        'configure _ bogdan _ {"setting":"accounts.bogdan",'
        '"now":{"type":"house","fee_tier":"default","close_only":false}} _',
    } <= set(rows)


def test_statements_add_up_from_one_to_the_next(history_dir):
    columns = "date deposits withdrawals variation fees balance"
    rows = export(history_dir, "statements", "--account", "007", "--to", "2008-04-15")
    assert pick(rows, columns) == [
        "2008-04-14 5000.00 0.00 10.00 0.40 5009.60",
        "2008-04-14 0.00 0.00 140.00 0.00 5149.60",
        "2008-04-15 300.00 100.00 0.00 0.00 5349.60",
    ]
    assert export(history_dir, "statements", "--account", "007", "--date", "2008-04-15") == rows[2:]
    without_a_user = export(history_dir, "statements", "--account", "Ștefan")
    assert pick(without_a_user, "deposits balance") == ["10.00 10.00", "0.00 10.00", "0.00 10.00"]


def test_a_corrected_price_follows_the_first(history_dir):
    rows = export(history_dir, "settlements", "--symbol", TEL, "--date", "2008-04-14")
    assert pick(rows, "price method") == ["40.3 trades", "41 manual"]


def test_candles_are_of_a_day_or_any_shorter_interval(history_dir):
    columns = "time open high low close volume trades"
    day = (history_dir, "candles", "--date", "2008-04-14")
    assert pick(export(*day), columns) == ["2008-04-14T00:00:00 40 40.5 40 40.5 2 2"]
    assert pick(export(*day, "--every", "5m"), columns) == [
        "2008-04-14T11:00:00 40 40 40 40 1 1",
        "2008-04-14T11:05:00 40.5 40.5 40.5 40.5 1 1",
    ]


def test_excel_gets_a_byte_order_mark_and_text_that_it_leaves_alone(history_dir):
    text = run_cli("export", history_dir, "statements", "--excel").out
    assert text.startswith("\ufeffdate,")
    assert {'="007"', '="Ștefan"'} <= {row["account"] for row in parse(text)}
    rows = parse(run_cli("export", history_dir, "trades", "--decimal-comma").out, delimiter=";")
    assert pick(rows[1:2], "price buyer") == ['40,5 ="007"']


@pytest.mark.parametrize(
    ("cell", "plain", "excel"),
    [
        ("=A1", "'=A1", '="=A1"'),
        ('a"&B1&"', 'a"&B1&"', '="a""&B1&"""'),
        ("a;=A1", "a;'=A1", '="a;"&"=A1"'),
        ('x; "@1;+2;b', "x;' \"@1;'+2;b", '="x;"&" ""@1;"&"+2;b"'),
        ("\t=A1\r\n\x1b\u202e", r"\t=A1\r\n\x1b\u202e", r'="\t=A1\r\n\x1b\u202e"'),
        ("x" * 130, "x" * 130, f'="{"x" * 120}"&"{"x" * 10}"'),
        (2**62, str(2**62), f'="{2**62}"'),
        (Decimal("-1.50"), "-1.50", "-1.50"),
    ],
)
def test_users_text_stays_text(cell, plain, excel):
    assert [parse("a\n" + form.line((cell,))) for form in (PLAIN, ExcelCsv())] == [
        [{"a": plain}],
        [{"a": excel}],
    ]


def test_an_archived_directory_says_where_it_begins(history_dir, tmp_path):
    directory, old = shutil.copytree(history_dir, tmp_path / "exchange"), tmp_path / "old"
    assert archive(directory, old)
    for options, code in [((), 0), (("--from", "2008-04-14"), 1)]:
        outcome = run_cli("export", directory, "trades", *options)
        assert (outcome.code, pick(parse(outcome.out), "trade")) == (code, ["3", "4", "5"])
        assert "begins at 2008-04-15T11:00:00" in outcome.err
    assert run_cli("export", directory, "trades", "--from", "2008-04-16").err == ""
    # Its deposit came before the snapshot, so nothing can be said of deposits.
    rows = export(directory, "statements", "--account", "007")
    assert pick(rows, "date deposits") == ["2008-04-15 _", "2008-04-16 0.00"]
    assert export(directory, "orders", "--archive", old) == export(history_dir, "orders")
    assert pick(export(old, "trades"), "trade") == ["1", "2"]


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("trades --from 2008-01-01", 0, "the journal begins on 2008-04-14"),
        ("trades --date 2008-05-01", 0, "the journal ends on 2008-04-17"),
        ("trades --from 2008-04-15 --to 2008-04-14", 2, "is after --to"),
        ("trades --date 2008-04-15 --to 2008-04-16", 2, "give --date, or else"),
        ("trades --every 5m", 1, "--every is for candles"),
        ("candles --every 0m", 1, "is not a length"),
        ("candles --user ana", 1, "this table has no user"),
        ("trades --archive nowhere", 1, "nowhere has no journal"),
    ],
)
def test_an_impossible_export_is_explained(history_dir, arguments, code, message):
    outcome = run_cli("export", history_dir, *arguments.split())
    assert (outcome.code, message in outcome.err) == (code, True)


def test_damage_stops_an_export(history_dir, tmp_path):
    directory = shutil.copytree(history_dir, tmp_path / "exchange")
    flip(files(directory, "journal")[1], 40)
    outcome = run_cli("export", directory, "trades")
    assert (outcome.code, "does not match its checksum" in outcome.err) == (1, True)


@pytest.mark.parametrize("ending", ["stopped", "killed"])
def test_the_first_release_exports_what_it_sent(ending):
    directory = SPECIMENS / ending
    streams = sent(directory)["streams"].values()
    told = {decode_report(each) for day in streams for own in day.values() for each in own}

    def of(kind, text):
        return {text.format(each) for each in told if isinstance(each, kind)}

    trades, orders = export(directory, "trades"), export(directory, "orders")
    sides = {*pick(trades, "trade price qty buyer"), *pick(trades, "trade price qty seller")}
    assert sides == of(Filled, "{0.trade} {0.price} {0.qty} {0.account}") != set()
    texts = {row["text"].removeprefix("'") for row in orders if row["text"]}
    assert texts == of(Rejected, "{0.text}")
    stated = set(pick(export(directory, "statements"), "date account balance"))
    assert stated >= of(Statement, "{0.date} {0.account} {0.balance}") != set()


async def test_a_bust_is_marked_and_counts_for_nothing(tmp_path):
    async with running(tmp_path) as exchange:
        await send(exchange, "ana", order(1, "buy", 1, "42"), order(2, "buy", 2, "40"))
        await send(exchange, "bogdan", order(1, "sell", 3, "40"))
        await exchange.snapshot()
    async with running(tmp_path, "2008-04-14T12:00") as exchange:
        await operate(exchange, Bust(1))
    async with running(tmp_path, "2008-04-14T17:00") as exchange:
        await exchange.snapshot()
    rows = export(tmp_path, "trades")
    assert pick(rows, "trade busted") == ["1 2008-04-14T12:00:00.000000", "2 _"]
    assert rows == report(tmp_path, "2008-04-14-trades")
    assert pick(export(tmp_path, "candles"), "open high volume") == ["40 40 2"]
    history = export(tmp_path, "orders", "--user", "ana", "--order", "1")
    assert pick(history, "event trade") == ["accepted _", "filled 1", "busted 1"]
    assert pick(export(tmp_path, "statements", "--account", "ana"), "fees") == ["0.40"]


async def test_memory_does_not_grow_with_the_length_of_a_day(tmp_path):
    async def peak(directory, rounds):
        directory.mkdir()
        async with running(directory) as exchange:
            for start in range(1, rounds * 20, 20):
                sides = enumerate(["buy", "sell"] * 10, start)
                await send(exchange, "ana", *(order(id, side, 1, "40") for id, side in sides))
        history = JournalHistory(directory, DayRange(dt.date(2008, 4, 14)))
        tracemalloc.start()
        try:
            assert sum(1 for _ in find_table("trades", None).rows(history)) == rounds * 10
            # What is left is the market, which keeps its last trades for busts.
            left, most = tracemalloc.get_traced_memory()
            return most - left
        finally:
            tracemalloc.stop()

    assert await peak(tmp_path / "long", 100) < await peak(tmp_path / "short", 10) + 100_000


async def test_an_export_runs_beside_a_server(sandbox):
    async with sandbox.connect() as trader:
        await trader.buy(TEL, 2, "40")
        await trader.sell(TEL, 2, "40")
    assert pick(export(sandbox.directory, "trades"), "qty buyer") == ["2 demo1"]
