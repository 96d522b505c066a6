"""Imports of files in the layouts that real data vendors use, with made-up figures."""

import datetime as dt
import io
import shutil
import sys
import zipfile
from decimal import Decimal

import pytest
from openpyxl import Workbook

from tests.support.cli import run_cli
from tests.support.price_files import IMPORT_DATE, read, refusal

DAYS = [dt.date(2008, 4, 17), dt.date(2008, 4, 18)]
CLOSES = dict(zip(DAYS, [Decimal("39.5"), Decimal("39.6")], strict=True))
YFINANCE = (
    "Price,Close,Close,Volume,Volume\nTicker,EBS.VI,TEL.RO,EBS.VI,TEL.RO\nDate,,,,\n"
    "2008-04-16,150,,1,\n2008-04-17,151,39.5,1,9\n2008-04-18,152,39.6,1,9"
)
LAYOUTS = {
    "bvb.ro": (
        '"Data","Piata","Tranzactii","Volum","Valoare","Pret deschidere","Pret inchidere"\n'
        '"18.04.2008","DEALS","1","90.000","3.240.000,00","36,0000","36,0000"\n'
        '"18.04.2008","REGS","12","1.000","39.600,00","39,0000","39,6000"\n'
        '"17.04.2008","REGS","12","1.000","39.500,00","39,0000","39,5000"',
        "Only the market REGS counts. Rows not read: 1 of DEALS.",
    ),
    "Yahoo": (
        "Date,Open,Close,Adj Close,Volume\n1999-12-30,9,10,8,5\n2008-04-16,null,null,null,null\n"
        "2008-04-17,39,39.500000,31,5\n2008-04-18,39,39.600000,32,5",
        "begins on 2000-01-01, not read: 1. Days with no value, not read: 2008-04-16.",
    ),
    "Yahoo's page": (
        "Date\tOpen\tClose*\tAdj Close**\nApr 18, 2008\t39\t39.60\t31\n"
        "Apr 18, 2008\t0.5 Dividend\nApr 17, 2008\t39\t39.50\t31",
        "The closes are the column 'Close*'.",
    ),
    "yfinance": (YFINANCE, "Close EBS.VI"),
    "yfinance by ticker": (
        "Ticker,TEL.RO,TEL.RO\nPrice,Open,Close\nDate,,\n2008-04-17,1,39.5\n2008-04-18,1,39.6",
        "Open",
    ),
    "yfinance history": (
        "Date,Close,Dividends\n2008-04-17 00:00:00+09:00,39.5,0\n2008-04-18 00:00:00+09:00,39.6,0",
        "Dividends",
    ),
    "Investing.com": (
        '"Data","Ultimul","Deschidere","Vol.","Var. %"\n"18.04.2008","39,60","39,00","1K","0,2%"\n'
        '"17.04.2008","39,50","39,00","","0,1%"',
        "'Ultimul'",
    ),
    "rows in quotes": (
        '"Date,""Price"",""Vol."""\n"04/18/2008,""39.60"",""1K"""\n"04/17/2008,""39.50"","""""',
        "'Price'",
    ),
    "Stooq": ("Data,Otwarcie,Zamkniecie\n2008-04-17,1,39.5\n2008-04-18,1,39.6", "'Zamkniecie'"),
    "Stooq in bulk": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>\nTEL.RO,D,19991230,000000,1,2,5\n"
        "TEL.RO,D,20080417,000000,1,39.5,5\nTEL.RO,D,20080418,000000,1,39.6,5",
        "The rows of TEL.RO are read as TEL's.",
    ),
    "FRED": (
        "observation_date,DEXROUS\n2008-04-15,.\n2008-04-16,\n2008-04-17,39.5\n2008-04-18,39.6",
        "'DEXROUS'. Days with no value, not read: 2008-04-15, 2008-04-16.",
    ),
    "a column each": ("Date,EBS,TEL\n2008-04-17,150,39.5\n2008-04-18,151,39.6", "not read: EBS"),
    "days with a volume": (
        "Date,Price,Volume\n2008-04-17,39.5,12000\n2008-04-18,39.6,10000",
        "Each day has one row",
    ),
    "short years": ("Date,Close\n29-Dec-95,7\n17-Apr-08,39.5\n18-Apr-08,39.6", "not read: 1."),
}


@pytest.mark.parametrize(("content", "note"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_download_is_read_without_editing(content, note):
    inputs = read(content)
    assert (inputs.closes, inputs.trades) == ({"TEL": CLOSES}, {})
    assert note in " ".join(inputs.notes)


def test_one_days_table_takes_its_date_from_the_option():
    content = "Symbol,Market,Volume,Open,Close\nTEL,REGS,3000,39.5,39.7\nEBS,REGS,40,155,155.5"
    assert read(content, date=IMPORT_DATE).closes == {"TEL": {IMPORT_DATE: Decimal("39.7")}}
    assert "give their day as --date" in refusal(content)


@pytest.mark.parametrize(
    ("content", "options", "count"),
    [
        ("Market,Price,Quantity\nREGS,40,10\nDEALS,30,500000", {}, 1),
        ("Market,Price,Quantity\nXRS1,40,10\nXDS1,30,500000", {"market": "xrs1"}, 1),
        ("Date,Time,Price,Volume\n2008-06-20,10:15,40,10", {}, 1),
        ("Date,Price,Volume\n2008-06-20,40,10\n2008-06-20,40,10", {}, 2),
        ("Date,Price,Volume\n2008-06-20,40,10", {"columns": {"quantity": "volume"}}, 1),
        ("Px;Lots\n40;10", {"columns": {"price": "Px", "quantity": "2"}}, 1),
    ],
)
def test_spot_trades_are_distinguished_from_days_and_from_block_trades(content, options, count):
    assert read(content, **options).trades == {"TEL": {IMPORT_DATE: [(40, 10)] * count}}


@pytest.mark.parametrize(
    ("content", "message", "fix"),
    [
        ("When,Bid,Settle\n2008-04-18,1,39.6", "'When', 'Bid', 'Settle'", "date=When close=Settle"),
        ("Date,Close,Close\n2008-04-18,1,39.6", "as in close=2", "close=3"),
        ("Date,Price,Volume\n2008-04-18,39.6,5", "--column close=Price", "close=Price"),
        ("Date,Volume\n2008-04-18,39.6", "has the columns 'Date', 'Volume'", "close=Volume"),
        ("Date,Change %\n2008-04-18,39.6", "found no header row", "close=2"),
        ("Date,BFX\n2008-04-18,39.6", "a product other than TEL", "close=BFX"),
    ],
)
def test_a_refusal_shows_the_columns_and_an_option_picks_one(content, message, fix):
    assert message in refusal(content)
    columns = dict(each.split("=") for each in fix.split())
    assert read(content, columns=columns).closes == {"TEL": {DAYS[1]: Decimal("39.6")}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Market,Price,Quantity\nDEALS,30,5", "one of 'DEALS', give it as --market"),
        (
            "Market,Price,Quantity\nREGS,40,5\nregs.,30,5",
            "f:3: the market 'regs.' looks like a misspelling of REGS",
        ),
        ("Ticker,Date,Close\nTEL.RO,2008-04-18,1\nTEL.US,2008-04-17,2", "'TEL.RO', 'TEL.US'"),
        (YFINANCE.replace("TEL.RO", "SNP.RO"), "'EBS.VI', 'SNP.RO' with --symbol"),
        ("<TICKER>,<PER>,<DATE>,<CLOSE>\nTEL,W,20080418,1", "the period is 'W'"),
        ("Price,Quantity\n40,5\nnull,5", "f:3: the price 'null'"),
        ("Date,Price,Volume\n2008-04-17,1,5\n2008-04-18,2,5\n2008-04-18,2,5", "could be a day's"),
    ],
)
def test_an_ambiguous_file_is_refused(content, message):
    assert message in refusal(content)


def workbook(**sheets):
    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_part(name, content):
    file = io.BytesIO(workbook(one=TABLE))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(name, content)
    return file.getvalue()


TABLE = [["Prețuri"], [], ["Data", "Închidere"], [DAYS[0], 39.5], [DAYS[1], 39.3 + 0.3]]


def test_a_workbook_is_read_from_the_sheet_that_has_a_table():
    assert read(workbook(README=[["FRED"]], Daily=TABLE)).closes == {"TEL": CLOSES}
    other = [TABLE[2], [IMPORT_DATE, 3.785]]
    assert "'one', 'two' with --sheet" in refusal(workbook(one=TABLE, two=other))
    closes = read(workbook(one=TABLE, two=other), sheet="Two").closes
    assert closes == {"TEL": {IMPORT_DATE: Decimal("3.785")}}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: workbook(one=[*TABLE, ["19/04/2008", 1]]), "f:6: some dates of this column"),
        (lambda: workbook(one=[TABLE[2], [IMPORT_DATE, "3.785"]]), "f:2: '3.785' is ambiguous"),
        (lambda: workbook(one=[]), "the workbook is empty"),
        (lambda: workbook(one=TABLE)[:-30], "the workbook is damaged"),
        (lambda: with_part("xl/a.xml", bytes(33 << 20)), "unpacks to more than the limit"),
        (lambda: with_part("xl/a.xml", "<a/>" * 200_001), "200,000 XML tags outside"),
        (lambda: with_part("xl/a.xml", "<!DOCTYPE a>".encode("utf-16")), "a DTD"),
    ],
)
def test_a_workbook_that_is_unsafe_or_unclear_is_refused(make, message):
    assert message in refusal(make())


def test_without_the_extra_a_workbook_says_what_to_install(monkeypatch):
    data = workbook(one=TABLE)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "pip install '.[xlsx]'" in refusal(data)


def test_an_import_goes_ahead_where_the_journal_cannot_be_read(admin, tmp_path):
    for name in ("admin.token", "endpoints.json"):
        shutil.copy(admin.exchange.directory / name, tmp_path)
    rows = b"date,close\n2001-02-01,7"
    out = run_cli("admin", tmp_path, "import", "-", "--root", "SIF1", stdin=rows).out
    assert ("The effect on the series is not known" in out, out[-8:]) == (True, "Loaded.\n")


async def test_an_import_says_what_it_holds_settles_and_corrects(own_admin):
    admin, exchange = own_admin, own_admin.exchange

    def load(price):
        command = ("import", "-", "--root", "TEL", "--column", "price=px")
        rows = f"px,quantity\n{price},100".encode()
        before = admin.json("accounts")
        preview = admin(*command, "--dry-run", stdin=rows).splitlines()
        assert admin.json("accounts") == before
        assert admin(*command, stdin=rows).splitlines()[:-1] == preview[:-1]
        return " ".join(preview[3:-1])

    async with exchange.connect("demo1") as buyer, exchange.connect("demo2") as seller:
        await seller.sell("TEL08JUN", 1, "40")
        await buyer.buy("TEL08JUN", 1, "40")
    admin("last-trading-day", "TEL08JUN", "2008-04-15")
    admin("clock", "2008-04-15T12:30")
    held = load(155)
    assert held.startswith("No series is settled or corrected. TEL08JUN")
    assert "155 differs by more than half from the last settlement price, 40" in held
    assert load("41.04") == (
        "TEL08JUN settles at 41, its final price (1 spot trades of 2008-04-15: 4104.00 lei / "
        "100 shares). Its last settlement price was 40."
    )
    assert load(42).startswith("TEL08JUN: its final price is corrected from 41 to 42")
