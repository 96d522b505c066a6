"""Tables of levels, trades and bars, and the archives that they come in. See recorded.md#files."""

import gzip
import io
import sys
import tracemalloc
import zipfile

import pandas as pd
import pytest

from bursa_protocol.units import FINE
from bursa_sim.recorded import files
from bursa_sim.recorded.recording import LEVEL, TRADE, DataKind, RecordingError
from bursa_sim.recorded.values import price_changes
from tests.support.recordings import BOOK_HEADER, START_US, read_lines, tardis

START = START_US * 1000
MINUTE = 60 * 10**9
BARS = ["time,open,high,low,close", "2023-12-25 23:00,10,12,9,11", "2023-12-25 23:01,11,11,8,8.5"]


def prices(recording):
    return [((t - START) / MINUTE, float(FINE.from_units(p))) for t, p in price_changes(recording)]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def kline(minute, cells, zeros=""):
    start = START_US // 1000 + minute * 60_000
    return f"{start}{zeros},{cells},5.1,{start + 59_999}{zeros.replace('0', '9')},1,2,3,4,0"


@pytest.mark.parametrize(
    "lines",
    [
        BARS,
        ["Prices of a day", "", BARS[0].upper(), BARS[1], ",,,,", BARS[0].upper(), BARS[2]],
        [line.replace(",", ";").replace(".", ",") for line in BARS],
        [line.replace("time", "date,time").replace(" ", ",") for line in BARS],
        [",open,close", "2023-12-25T17:00:00-06:00,10,11", "1703545260,11,8.5"],
        [*BARS, "2023-12-25 23:02,,,,"],
        [kline(0, "10,12,9,11"), kline(1, "11,11,8,8.5")],
        [kline(0, "10,12,9,11", "000"), kline(1, "11,11,8,8.5", "000")],
        [
            "open_time,open,high,low,close,volume,close_time,a,b,c,d,ignore",
            kline(0, "10,12,9,11"),
            kline(1, "11,11,8,8.5"),
        ],
    ],
)
def test_bars_read_the_same_in_each_layout(lines):
    assert prices(read_lines(lines)) == [(0, 10), (1, 11), (1, 11), (2, 8.5)]


@pytest.mark.parametrize(
    "lines",
    [
        ["7,99,0.5,49.5,1703545201000,True,True"],
        ["7,99,0.5,3,4,1703545201000000,true"],
        ["id,price,qty,quote_qty,time,is_buyer_maker", "7,99,0.5,49.5,1703545201000,true"],
    ],
)
def test_binances_trades_have_a_side_and_a_size(tmp_path, lines):
    book, trades = tardis(tmp_path, ["0 ask 100 1"])
    trades.write_text("\n".join(lines))
    _, trade = files.read([book, trades])
    assert trade[:6] == (START + 10**9, TRADE, 0, FINE.one // 2, 99 * FINE.one, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "2023-12-25 22:59,9,9,9,9",
            "f:4: the time, 2023-12-25 22:59:00 UTC, is before an earlier",
        ),
        ("2023-12-25 23:01,9,9,9,9", "f:4: the time, .* repeats an earlier row's"),
        ("1999-01-01,9,9,9,9", "f:4: the time is not between the years 2000 and 2090"),
        ("01/02/2024,9,9,9,9", "f:4: the time, '01/02/2024', is neither a Unix time nor like"),
        ("2024-01-01,9,9,9,nan", "f:4: the price, 'nan', is not a plain number"),
        ('2024-01-01,9,9,9,"9,000"', "f:4: the price, '9,000', is not a plain number"),
        ("2024-01-01,9,9,0,9", "f:4: the price, '0', is not above 0"),
        ("2024-01-01,9,9,9,10", "f:4: the bar's prices are not all between its low and its high"),
        ("2024-01-01,9,9,9", "f:4: the row has 4 cells, but the header has 5"),
        ("2024-01-01,9,9,9,9,5", "f:4: the row has 6 cells, but the header has 5"),
    ],
)
def test_a_wrong_bar_is_named(line, message):
    with pytest.raises(RecordingError, match=message):
        read_lines([*BARS, line])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 bid 100 1", "book.csv:3: the time, .* is before an earlier row's"),
        ("5 bid 100 -1", "book.csv:3: the size, '-1', is not a plain number"),
        ("5 bid 0.123456789 1", "book.csv:3: the price, '0.123456789', has more than 8 decimals"),
        ("5 up 100 1", "trades.csv:2: the side, 'up', is not one of buy, sell"),
    ],
)
def test_a_wrong_level_or_trade_is_named(tmp_path, row, message):
    with pytest.raises(RecordingError, match=message):
        files.read(tardis(tmp_path, ["5 ask 101 1", row]))


def test_a_frames_row_is_named():
    frame = pd.DataFrame({"time": ["2024-01-02", "2024-01-01"], "price": [1.5, 2]})
    with pytest.raises(RecordingError, match="the frame, row 2: the time, 2024-01-01"):
        files.read(frame)
    with pytest.raises(TypeError, match="a path, a pandas frame or a list of them, not int"):
        files.read(5)


def test_a_frames_index_of_times_may_have_any_name():
    index = pd.DatetimeIndex(["2023-12-25 17:01"], tz="America/Chicago", name="when")
    assert prices(files.read(pd.DataFrame({"price": [1.5]}, index))) == [(1, 1.5)]


def test_a_time_of_day_in_its_own_column_is_never_ignored():
    assert prices(read_lines(["date,time,price", "2023-12-26,0:05,7"])) == [(65, 7)]
    with pytest.raises(RecordingError, match="f:2: the time, 'noon', is neither"):
        read_lines(["date,time,price", "2023-12-26,noon,7"])


def test_an_unknown_table_is_not_called_a_broken_lobster_file():
    with pytest.raises(RecordingError, match="f:2: the format is unknown"):
        read_lines(["when,bid,ask", "1703545201,1,2"])


def test_files_are_merged_by_time_whatever_their_order(tmp_path):
    (tmp_path / "later").mkdir()
    later = tardis(tmp_path / "later", ["10 bid 3 1", "11 sell 3 1"])
    recording = files.read([*later, *tardis(tmp_path, ["0 bid 1 1", "1 sell 1 1", "2 bid 2 1"])])
    assert [event.kind for event in recording] == [LEVEL, TRADE, LEVEL, LEVEL, TRADE]
    assert (recording.kind, recording.rows) == (DataKind.LEVELS_AND_TRADES, 5)


def test_files_that_do_not_belong_together_are_refused(tmp_path):
    book, trades = tardis(tmp_path, ["0 bid 1 1", "5 bid 2 1", "5 sell 2 1"])
    with pytest.raises(RecordingError, match=r"book.csv:2: .* files of one kind must not overlap"):
        files.read([book, book])
    (tmp_path / "bars").write_text("\n".join(BARS))
    with pytest.raises(RecordingError, match=r"has bars, but .*book.csv has price levels"):
        files.read([tmp_path / "bars", book])
    trades.write_text(trades.read_text().replace("XBT", "ETH"))
    with pytest.raises(RecordingError, match="choose one with --instrument: XBT, ETH"):
        files.read([book, trades])
    assert files.read([book, trades], "ETH").kind is DataKind.TRADES


def test_an_archive_may_hold_several_compressed_files_and_their_descriptions(tmp_path, monkeypatch):
    members = {
        "BTCUSDT-1m-2023-12-26.csv.gz": gzip.compress(kline(1, "11,11,8,8.5").encode()),
        "BTCUSDT-1m-2023-12-25.csv": kline(0, "10,12,9,11"),
        "manifest.json": "{}",
        "__MACOSX/._data": "x",
    }
    data = zipped(tmp_path / "f", members).read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    recording = files.read("-")
    assert (recording.instrument.root, prices(recording)) == ("BTCUSDT", prices(read_lines(BARS)))


def test_a_damaged_archive_is_named(tmp_path):
    data = zipped(tmp_path / "f", {"a.csv": "\n".join(BARS)}).read_bytes()
    for damaged in (data[:-30], data[:40] + b"?" + data[41:]):
        (tmp_path / "f").write_bytes(damaged)
        with pytest.raises(RecordingError, match="f: the zip archive cannot be read"):
            files.read(tmp_path / "f")
    with pytest.raises(RecordingError, match=r"f/a.csv:4: the row has 1 cells"):
        files.read(zipped(tmp_path / "f", {"a.csv": "\n".join([*BARS, "x"])}))


def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(count):
        rows = [f"x,X,{START_US + n},{START_US + n},false,bid,{1 + n % 50},1" for n in range(count)]
        (tmp_path / "f").write_text("\n".join([BOOK_HEADER, *rows]))
        tracemalloc.start()
        try:
            assert sum(1 for _ in files.read(tmp_path / "f")) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(17_000) < 1.3 * peak(8_500)


@pytest.mark.parametrize(
    ("first", "message"),
    [
        (kline(0, "NaN,12,9,11"), "f:1: the price, 'NaN'"),
        ("x" + kline(0, "10,12,9,11"), "f:1: the format is unknown"),
    ],
)
def test_a_wrong_first_kline_is_not_taken_for_a_title(first, message):
    with pytest.raises(RecordingError, match=message):
        read_lines([first, kline(1, "11,11,8,8.5"), kline(2, "11,11,8,8.5")])
