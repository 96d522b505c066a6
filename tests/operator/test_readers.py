import datetime as dt
import gzip
import io
import zipfile
from decimal import Decimal

import pytest

from tests.support.price_files import (
    CLEAN,
    CLOSES,
    IMPORT_DATE,
    RATES,
    read,
    refusal,
)

ROMANIAN = (
    "Evoluţia BET-FI;\n\nDATA;Preţ închidere (lei)\n03.09.2007;85.066,40\n;\n27.09.2007;75.794,87"
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        ROMANIAN,
        ROMANIAN.encode("cp1250"),
        ROMANIAN.replace("ţ", "ț").encode("cp1250", errors="replace"),
        f"sep=,\n{CLEAN}# checked\n",
        f"{CLEAN}\ufeff{CLEAN}",
        'Close,Date\n"85,066.40",9/3/2007\n"75,794.87",9/27/2007',
        'data,inchidere\n3/9/2007,"85066,4"\n27/9/2007,"75794,87"',
        "Data\tÎnchidere\n3 septembrie 2007\t85\xa0066,4 lei\n27-Sep-07\t75 794,87 lei",
        'Date,Price,Open,Vol.\n"Sep 03, 2007",85066.4,1,9\n"Sep 27, 2007",75794.87,1,9',
        ",date,close,volume\n0,2007-09-03 00:00:00,85066.4,5\n1,20070927,75794.87,7",
        "date,close\n2007-09-02T21:00:00Z,85066.4\n2007/09/27,75794.87",
        "symbol,date,close\ntel,2007-09-03,85066.4\nEBS,2007-09-03,9\nTEL,2007-09-27,75794.87",
    ],
)
def test_closes_read_the_same_however_they_were_saved(content):
    assert read(content).closes == {"TEL": CLOSES}


@pytest.mark.parametrize(
    ("content", "options", "price"),
    [
        ("date,close\n2008-04-14,3.780", {}, "3.78"),
        ("date;close\n2008-04-14;3,780", {"decimal": "comma"}, "3.78"),
        ("date;close\n2008-04-14;3,780", {"decimal": "point"}, "3780"),
        ("date;close\n2008-04-14;3,780\n2008-04-15;3,79", {}, "3.78"),
        ("date;close\n2008-04-14;3,780\n2008-04-15;0,995", {}, "3.78"),
        ("date;close\n2008-04-14;3,780\n2008-04-15;3,790.5", {}, "3780"),
    ],
)
def test_another_number_or_an_option_decides_the_decimal_mark(content, options, price):
    assert read(content, **options).closes["TEL"][dt.date(2008, 4, 14)] == Decimal(price)


@pytest.mark.parametrize(("order", "date"), [("dmy", "2008-05-04"), ("mdy", "2008-04-05")])
def test_an_option_decides_the_order_of_a_date(order, date):
    assert list(map(str, read("date,close\n04/05/2008,40", dates=order).closes["TEL"])) == [date]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\ndate;close\n\n2008-04-14;3,780", "f:4: '3,780' is ambiguous"),
        ('date,close\n2008-04-14,"3,780"', "--decimal comma to read 3.780"),
        ("date;close\n2008-04-14;75.794", "--decimal comma to read 75794"),
        ("price,quantity\n40,1.000", "f:2: '1.000' is ambiguous"),
        ("date,close\n04/05/2008,40", "--dates dmy to read 2008-05-04, or --dates mdy"),
        ("date,close\n27/09/07,40", "--dates ymd to read 2027-09-07"),
        ("date,close\n13/05/2008,40\n05/14/2008,40", "f:3: '05/14/2008' does not fit the order"),
        ("date;close\n2008-04-14;3,7\n2008-04-15;3.8", "f:3: '3.8' does not fit the decimal comma"),
        ("date,close\n2008-04-14,39,6", "f:2: 3 cells, but the header has 2"),
        ("date,close\n2008-04-14,39\n2008-04-14,40", "f:3: 2008-04-14 is given twice"),
        ("date,close\n2008-02-30,39", "f:2: '2008-02-30' is not a date"),
        ("date,close\n1999-12-31,39", "f:2: a date must lie between"),
        ("date,close\n39552,39", "f:2: '39552' is a spreadsheet's day number"),
        ("date,close\n2008-04-14,", "f:2: the price is missing"),
        ("date,close\n2008-04-14,0", "f:2: a price must be above 0"),
        ("date,close\n2008-04-14,-4", "f:2: the price '-4' is not"),
        ("date,close\n2008-04-14,8.51E+04", "f:2: '8.51E+04' has an exponent"),
        ('date,close,note\n2008-04-14,4,"a\n2008-04-15,5,b', "f:2: a quotation mark is never"),
        ("date,close,close\n2008-04-14,4,5", "f:1: the columns 'close' and 'close'"),
        ("symbol,date,close\nEBS,2008-04-14,4", "f:2: the symbol is 'EBS', and no row is for TEL"),
        ("price,quantity\n#DIV/0!,5\n40,5", "f:2: the price '#DIV/0!' is not"),
        ("price,quantity\n40,5.5", "f:2: the quantity '5.5' is not"),
        ("price,quantity\n40,0", "f:2: the quantity '0' is not"),
        ("time,price,quantity\n10:00,40,5\nTotal,40,5", "f:3: this is a row of totals"),
        ("price,quantity\n", "spot-trades TEL --none"),
        ("2008-04-14,40", "f: found no header row"),
        ("\n", "f: the file is empty"),
        (b"PK\x03\x04", "f: the zip archive cannot be read"),
        (b"%PDF", "f: a workbook"),
        pytest.param("price,qty" + "\n4,5" * 50_001, "limit of 50,000 rows", id="too long"),
    ],
)
def test_an_invalid_or_ambiguous_file_is_refused_with_its_line_and_cause(content, message):
    assert message in refusal(content)


def test_the_root_must_suit_the_file():
    assert "--root: BFX, TEL" in refusal(CLEAN, None)
    assert "no product 'X'" in refusal(CLEAN, "X")
    assert "which BFX does not settle on" in refusal("price,quantity\n40,5", "BFX")
    assert "which TEL does not settle on" in refusal(RATES, "TEL")


def test_spot_trades_are_todays_unless_dated():
    trades = [(Decimal("3.785"), 1500), (Decimal("3.785"), 1500)]
    earlier = dt.date(2008, 6, 19)
    content = "Preț;Cantitate;Valoare\n3,785;1.500;x\n3,785;1.500;x"
    assert read(content).trades == {"TEL": {IMPORT_DATE: trades}}
    assert read(content, date=earlier).trades == {"TEL": {earlier: trades}}
    dated = read("date,price,qty\n2008-06-19,3.785,1500\n2008-06-20,3.785,1500")
    assert dated.trades == {"TEL": {earlier: trades[:1], IMPORT_DATE: trades[1:]}}


@pytest.mark.parametrize(
    "content",
    [RATES, RATES.replace("http:", "https:"), RATES.encode("utf-16"), f"\ufeff\r\n{RATES}"],
)
def test_rates_are_for_one_unit_of_each_products_currency(content):
    assert read(content, None).closes == {
        "USD": {dt.date(2008, 6, 19): Decimal("2.35"), IMPORT_DATE: Decimal("2.3412")},
        "JPY": {IMPORT_DATE: Decimal("0.021875")},
    }
    assert list(read(content, "JPY").closes) == ["JPY"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<DataSet", '<!DOCTYPE d [<!ENTITY r "2.35">]><DataSet', "f:2: XML with a DTD or entit"),
        ("<DataSet", '<!DOCTYPE d SYSTEM "rates.dtd"><DataSet', "f:2: XML with a DTD or entit"),
        ("2.3412", "&r;", "f:5: not well-formed XML: undefined entity"),
        ("</Body></DataSet>", "", "not well-formed XML"),
        ("www.bnr.ro", "example.org", "f:2: not the National Bank's rates"),
        (">RON<", ">EUR<", "f:2: the rates are in 'EUR'"),
        ("2.3412", "2,3412", "f:5: the rate '2,3412' is not a number"),
        ('"100"', '"0"', "f:4: the multiplier '0'"),
        ("2008-06-19", "2008-06-20", "f:5: 2008-06-20 is given twice"),
    ],
)
def test_faulty_rates_are_refused(old, new, message):
    assert message in refusal(RATES.replace(old, new), None)


def kline(start_ms, length_ms, close, finer=""):
    end = f"{start_ms + length_ms - 1}{finer.replace('0', '9')}"
    return f"{start_ms}{finer},1.5,99999.0,1.0,{close},5.1,{end},1,2,3,4,0\n"


DAY_MS, HOUR_MS = 86_400_000, 3_600_000
NEW_YEAR_MS = 1_735_689_600_000
DAILY = kline(NEW_YEAR_MS, DAY_MS, "94591.790") + kline(NEW_YEAR_MS + DAY_MS, DAY_MS, "96984.5")


def zipped(text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("BTCUSDT-1d-2025-01.csv", text)
    return data.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        DAILY,
        zipped(DAILY),
        gzip.compress(DAILY.encode()),
        "open_time,open,high,low,close,volume,close_time,a,b,c,d,ignore\n" + DAILY,
        "".join(
            kline(NEW_YEAR_MS + hour * HOUR_MS, HOUR_MS, close, "000")
            for hour, close in ((22, 1), (23, "94591.79"), (47, "96984.5"), (48, 2))
        ),
    ],
    ids=range(5),
)
def test_binances_klines_give_the_close_of_each_day_in_utc(content):
    assert read(content).closes["TEL"] == {
        dt.date(2025, 1, 1): Decimal("94591.79"),
        dt.date(2025, 1, 2): Decimal("96984.5"),
    }


def test_a_wrong_kline_is_named():
    assert "f:3: '1,2' is not a kline" in refusal(DAILY + "1,2")
    assert "no kline ends at midnight UTC" in refusal(kline(NEW_YEAR_MS, HOUR_MS, 5))
