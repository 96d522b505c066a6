import random
import sys
from contextlib import suppress
from decimal import Decimal

import databento_dbn
import pytest
import zstandard

from bursa_protocol.units import FINE
from bursa_server.reading import compression
from bursa_sim.recorded import files, recording
from bursa_sim.recorded.recording import RecordingError
from tests.support.dbn import OPEN, SECOND, SESSION, as_csv, encode, units, write
from tests.support.recordings import read_lines

KINDS = ["", "new", "reduce", "delete", "execute", "hidden trade", "change", "reserve"]
KINDS += ["level", "trade", "close"]


@pytest.fixture
def read(tmp_path):
    return lambda rows, instrument=None, **header: files.read(
        write(tmp_path / "f.dbn", rows, **header), instrument
    )


def describe(events):
    return [
        f"{'and ' * e.continues}{KINDS[e.kind]} #{e.slot} {e.side * e.size}"
        f"@{FINE.from_units(e.price):f}"
        for e in events
    ]


def test_a_session_becomes_events(read):
    session = read(SESSION)
    assert describe(session) == [
        "new #0 2@4800.25",
        "new #1 -3@4801",
        "new #2 -1@4800",
        "new #3 -4@4801",
        "reduce #2 -1@4800",
        "execute #1 -3@4801",
        "and execute #3 -1@4801",
        "execute #3 -3@4801",
        "new #4 -2@4801",
        "and reserve #4 -2@4801",
        "new #5 -2@4801",
        "new #6 2@4800.25",
        "delete #0 2@4800.25",
        "execute #6 1@4800.25",
        "delete #6 1@4800.25",
        "execute #5 -2@4801",
        "new #7 6@4801",
        "new #8 -1@4802",
    ]
    assert session.pauses == [(0, OPEN)]
    assert (session.rows, session.start, session.end) == (27, OPEN, OPEN + 6 * SECOND)


def test_both_formats_give_the_same_events(read):
    mbo = ["A B 1 10.01 9", "T A 0 10.01 4", "F B 1 10.01 4", "C B 1 10.01 4", "T A 0 10.02 3"]
    rows = ["1,1,1,9,100100,1", "1,4,1,4,100100,1", "1,5,0,3,100200,1", "1,3,1,5,100100,1"]
    assert describe(read([*mbo, "C B 1 10.01 5"])) == describe(read_lines(rows, "f"))


def test_an_auction_only_removes_what_it_filled(read):
    call = ["A A 1 10 1", "A B 2 11 5", "A B 3 11 7", "A B 4 12 1"]
    auction = ["T N 0 11 1", "F N 1 11 1", "F N 4 11 1", "C B 4 12 1", "C A 1 10 1"]
    assert describe(read(call + auction))[4:] == ["reduce #0 -1@10", "reduce #3 1@12"]


def test_a_trade_with_an_implied_order_is_no_auction(read):
    session = read(["A A 1 10 2", "T N 0 10 1 at=5", "F N 1 10 1"])
    assert (describe(session)[1:], session.pauses) == (["execute #0 -1@10"], [])


def test_fills_follow_the_queue_and_not_the_feed(read):
    rows = ["A B 1 10 2", "A B 2 10 1", "T A 3 10 3", "F B 2 10 1", "F B 1 10 2"]
    assert describe(read(rows))[2:] == ["execute #0 2@10", "and execute #1 1@10"]


def test_a_snapshot_changes_only_what_differs_and_a_clear_removes_all(read):
    snapshot = ["R N 0 0 0 flags=32", "A B 1 10 2 flags=32", "A B 3 9 1 flags=32"]
    rows = ["A B 1 10 2", "A B 2 10 1", "A B 3 9 4", *snapshot, "R N 0 0 0"]
    assert describe(read(rows))[3:] == [
        "change #2 1@9",
        "delete #1 1@10",
        "delete #0 2@10",
        "delete #2 1@9",
    ]


@pytest.mark.parametrize(
    ("symbol", "dataset", "root", "tick", "multiplier"),
    [
        ("ESH4", "GLBX.MDP3", "ES", "0.25", 50),
        ("MYM.c.0", "GLBX.MDP3", "MYM", "1", Decimal("0.5")),
        ("6BM24", "GLBX.MDP3", "6B", "2", None),
        ("6EH4", "GLBX.MDP3", "6E", "0.00005", 125_000),
        ("ES", "XNYS.PILLAR", "ES", "0.01", 1),
        ("CL", "MEMX.MEMOIR", "CL", "0.01", 1),
        ("CL", "XNEW.FEED", "CL", "2", None),
    ],
)
def test_the_name_gives_the_terms(read, symbol, dataset, root, tick, multiplier):
    got = read(["A B 1 10 1", "A B 2 8 1"], symbols=[symbol], dataset=dataset)
    assert (got.instrument.root, got.instrument.multiplier) == (root, multiplier)
    assert got.tick == FINE.to_units(tick)


def test_one_of_several_instruments_is_chosen_by_name_or_number(read):
    rows, symbols = ["A B 1 10 1", "A B 1 20 1 instrument=2"], ["ESH4", "NQH4"]
    assert describe(read(rows, "NQH4", symbols=symbols)) == ["new #0 1@20"]
    assert describe(read(rows, "1", symbols=symbols)) == ["new #0 1@10"]
    with pytest.raises(RecordingError, match="choose one with --instrument: ESH4, NQH4"):
        read(rows, symbols=symbols)
    with pytest.raises(RecordingError, match="no row for 'CL' in it; it names ESH4, NQH4"):
        read(rows, "CL", symbols=symbols)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "A B 2 110.001953125 1",
            "record 2: the price is 110.001953125, but .* have at most 8 decimals",
        ),
        ("A B 2 -37.63 1", "record 2: the price is -37.63,"),
        ("A A 2 1000000.00001 1", "1000000.00001 is above the limit of 1,000,000 for prices with"),
        ("A A 2 1000000001 1", "1000000001 is above the limit of 1,000,000,000 for prices with"),
        ("A N 2 10 1", "record 2: an order has no side"),
        ("A B 2 10 1 flags=64", "record 2: it gives price levels"),
        ("A B 2 10 1 publisher=2", "mixes the books of several venues"),
    ],
)
def test_a_record_that_cannot_be_played_is_named(read, row, message):
    with pytest.raises(RecordingError, match=message):
        read(["A B 1 10 1", row])


def test_a_high_price_is_refused_once_a_later_order_needs_fine_prices(read):
    assert len(read(["A A 1 2000000 1", "A B 2 1.0001 1"])) == 2
    with pytest.raises(RecordingError, match="record 2: the price 2000000 is above the limit"):
        read(["A A 1 2000000 1", "A B 2 1.00001 1"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (encode([], schema="mbp-1"), "its schema is mbp-1, but Bursa reads mbo, mbp-10"),
        (encode([]), "there is no row of data"),
        (encode(SESSION)[:-5], "DBN data is damaged"),
        (encode(SESSION)[:50], "DBN data is damaged"),
        (encode([]) + bytes([4, 160, *bytes(54)]), "record 1: .* is too short"),
        (encode([]) + bytes([14, 1, *bytes(54)]), "record 1: .* is not of its schema"),
        (b"DBN\4" + encode([])[4:], "it is DBN version 4"),
        (b"DBN\2\xff\xff\xff\xff", "header is larger than the limit of 16 MiB"),
        (zstandard.compress(encode(SESSION))[:-5], "Zstandard data is damaged: it ends too soon"),
        (zstandard.compress(encode(SESSION)) + b"more", "Zstandard data is damaged"),
        (zstandard.compress(b"\n" * (2 << 20)), "unpacks to more than the limit of 1 MiB"),
        (encode([]) + encode(SESSION[:1])[-56:] * 20_000, "larger than the limit of 1 MiB"),
        (zstandard.compress(b"") * 4, "more than the limit of 3 Zstandard frames"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, monkeypatch, data, message):
    monkeypatch.setattr(files, "MAX_BYTES", 1 << 20)
    monkeypatch.setattr(compression, "MAX_PARTS", 3)
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(RecordingError, match=message):
        files.read(tmp_path / "f")


def test_any_damage_is_read_or_refused(tmp_path):
    rng, valid = random.Random(1), encode(SESSION)
    for _ in range(500):
        data = bytearray(valid)
        for _ in range(3):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 32, 255, *b"ABCFMRT"])
        (tmp_path / "f").write_bytes(data)
        with suppress(RecordingError):
            assert all(event.size > 0 for event in files.read(tmp_path / "f"))


def test_zstandard_frames_may_end_anywhere(tmp_path, read):
    data = encode(SESSION)
    (tmp_path / "f").write_bytes(zstandard.compress(data[:777]) + zstandard.compress(data[777:]))
    assert list(files.read(tmp_path / "f")) == list(read(SESSION))


def test_orders_that_cross_the_book_count_towards_the_limit(read, monkeypatch):
    monkeypatch.setattr(recording, "MAX_UNFINISHED", 2)
    with pytest.raises(RecordingError, match="record 3: more than the limit of 2 unfinished"):
        read(["A A 1 10 1", "A B 2 11 1", "A B 3 11 1"])


def test_without_the_extra_the_error_names_it(tmp_path, monkeypatch):
    path = write(tmp_path / "f.dbn.zst", SESSION)
    monkeypatch.setitem(sys.modules, "zstandard", None)
    with pytest.raises(RecordingError, match=r"\.\[databento\]"):
        files.read(path)


DEPTH = [
    "A B 0 10 2 book=10:2,9:1/11:3",
    "T A 0 10 2 at=1 book=10:2,9:1/11:3",
    "C B 0 10 2 book=9:1/11:3",
    "R N 0 0 0 at=2 book=/",
]
BARS = [
    databento_dbn.OHLCVMsg(33, 1, 1, OPEN + n * 60 * SECOND, *map(units, (10, 13, 9, 11 + n)), 5)
    for n in range(2)
]


def in_contracts(events):
    return describe(event._replace(size=event.size // FINE.one) for event in events)


def test_mbp_10_gives_the_levels_that_change(read):
    assert in_contracts(read(DEPTH, schema="mbp-10")) == [
        *("level #0 2@10", "level #0 1@9", "level #0 -3@11", "trade #0 2@10"),
        *("level #0 0@10", "level #0 0@9", "level #0 0@11"),
    ]


def test_a_level_that_leaves_the_best_ten_stays_until_it_is_known_to_have_gone(read):
    def bids(*prices):
        return f"A B 0 1 1 book={','.join(f'{price}:1' for price in prices)}/"

    rows = [bids(*range(20, 10, -1)), bids(*range(21, 11, -1)), bids(*range(20, 11, -1), 5)]
    changes = in_contracts(read(rows, schema="mbp-10"))[10:]
    assert changes == ["level #0 1@21", "level #0 1@5", "level #0 0@11", "level #0 0@21"]


def test_bars_and_trades_give_prices(read):
    opens = "trade #0 0@10"
    assert describe(read(BARS, schema="ohlcv-1m")) == [
        opens,
        "close #0 0@11",
        opens,
        "close #0 0@12",
    ]
    assert describe(read(["T B 0 10 2"], schema="trades")) == [opens]


@pytest.mark.parametrize("is_readable", [True, False])
@pytest.mark.parametrize(
    ("schema", "rows"),
    [("mbo", SESSION[2:]), ("mbp-10", DEPTH), ("ohlcv-1m", BARS), ("trades", ["T B 0 10 2"])],
)
def test_csv_reads_the_same_as_dbn(tmp_path, read, schema, rows, is_readable):
    (tmp_path / "f").write_bytes(as_csv(encode(rows, schema=schema), is_readable))
    from_csv, from_dbn = files.read(tmp_path / "f"), read(rows, schema=schema)
    assert (list(from_csv), from_csv.instrument) == (list(from_dbn), from_dbn.instrument)


def test_a_wrong_csv_row_is_named(tmp_path):
    (tmp_path / "f").write_bytes(as_csv(encode(SESSION[2:])).replace(b",4801.0", b",48O1.0"))
    with pytest.raises(RecordingError, match=r"f:3: the price, '48O1.0+', is not a plain number"):
        files.read(tmp_path / "f")


def test_records_that_are_out_of_order_are_noted(read):
    assert "record 2: the time, " in read(["A B 1 10 1 at=9", "A B 2 10 1 at=0"]).time_error


def test_an_instruments_id_holds_for_one_day(read):
    rows = [
        "A B 1 10 1",
        "A B 2 20 1 instrument=2",
        "A B 3 21 1 at=7200",
        "A B 4 11 1 instrument=2",
    ]
    header = {"symbols": ["AAPL", "MSFT"], "next_day": ["MSFT", "AAPL"]}
    assert describe(read(rows, "AAPL", **header)) == ["new #0 1@10", "new #1 1@11"]
    with pytest.raises(RecordingError, match=r"record 3: it has several instruments.*: AAPL, MSFT"):
        read(rows, "1", **header)


@pytest.mark.parametrize("wanted", ["NQH4", "NQ.c.0"])
@pytest.mark.parametrize("version", [1, 3])
def test_a_live_capture_names_its_symbols_in_records(read, version, wanted):
    def mapping(number, requested, resolved):
        if version == 1:
            return databento_dbn.SymbolMappingMsgV1(0, number, 0, requested, resolved, 0, 0)
        types = databento_dbn.SType
        names = (types.CONTINUOUS, requested, types.RAW_SYMBOL, resolved)
        return databento_dbn.SymbolMappingMsg(0, number, 0, *names, 0, 0)

    rows = [mapping(1, "ES.c.0", "ESH4"), mapping(2, "NQ.c.0", "NQH4"), *BARS]
    session = read(
        [*rows, "A B 1 10 1", "A B 2 20 1 instrument=2"], wanted, symbols=(), schema=None
    )
    assert (describe(session), session.instrument.multiplier) == (["new #0 1@20"], 20)


@pytest.mark.parametrize(
    ("rows", "events"),
    [
        (["C A 1 10 5 flags=128"], ["delete #0 -5@10", "new #1 2@10"]),
        (["C B 2 10 2 flags=128"], []),
        (["T B 2 10 2", "F A 1 10 2", "F B 2 10 2", "C B 2 10 2"], ["execute #0 -2@10"]),
    ],
)
def test_an_order_that_crosses_the_book_enters_when_its_matching_is_done(read, rows, events):
    assert describe(read(["A A 1 10 5", "A B 2 10 2 at=1", *rows]))[1:] == events
