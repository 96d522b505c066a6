import datetime as dt

import pytest

from bursa_protocol.units import FINE
from bursa_sim.recorded import files
from bursa_sim.recorded.recording import HIDDEN_TRADE, RecordingError
from tests.support.recordings import read_lines

NAME = "data/BRK.B_2012-06-21_34200000_37800000_message_50.csv"
# This is 09:30 in New York.
HALF_PAST_NINE = int(dt.datetime(2012, 6, 21, 13, 30, tzinfo=dt.UTC).timestamp()) * 10**9


@pytest.mark.parametrize(
    "time", ["34200.00424117", "34200,00424117", "3.420000424117E+04", "34200.004241170004"]
)
def test_the_name_gives_the_day_and_the_time_is_exact(time):
    recording = read_lines([f"{time};1;1;5;100;1"], NAME)
    assert (recording.start, recording.instrument.root) == (HALF_PAST_NINE + 4_241_170, "BRKB")


@pytest.mark.parametrize(
    ("time", "problem"),
    [
        ("09:30:01", "'09:30:01', is not in seconds after midnight"),
        ("34100", "2012-06-21 13:28:20 UTC, is before an earlier row's"),
    ],
)
def test_a_bad_time_is_noted_and_the_row_is_kept(time, problem):
    recording = read_lines(["34200,1,1,5,100,1", f"{time},3,1,5,100,1"], NAME)
    assert [event.time for event in recording] == [HALF_PAST_NINE] * 2
    assert recording.time_error.startswith(f"{NAME}:2: the time, {problem}")


@pytest.mark.parametrize(("price", "tick"), [(50000, "0.01"), (9001, "0.0001")])
def test_the_tick_is_a_cent_unless_orders_are_finer(price, tick):
    assert read_lines([f"1,1,1,5,{price},1", "1,5,0,5,150,1"], "f").tick == FINE.to_units(tick)


def test_an_order_older_than_the_file_yields_only_to_a_better_price():
    events = read_lines(["1,4,1,5,500,1", "1,4,2,5,600,-1", "1,3,3,5,500,1"], "f")
    assert [(event.kind, event.price) for event in events] == [
        (HIDDEN_TRADE, FINE.to_units("0.05") + 1),
        (HIDDEN_TRADE, FINE.to_units("0.06") - 1),
    ]


@pytest.mark.parametrize("kind", [1, 5])
def test_a_price_that_does_not_fit_is_refused(kind):
    with pytest.raises(RecordingError, match="f:1: the price 10000000000000 is above the limit"):
        read_lines([f"1,{kind},1,5,{10**17},1"], "f")


def test_there_is_no_instrument_to_choose(tmp_path):
    (tmp_path / "f").write_text("DBN export\n1,1,1,5,100,1\n")
    assert files.read(tmp_path / "f").rows == 1
    with pytest.raises(RecordingError, match="no row for 'AAPL' in it; it names none"):
        files.read(tmp_path / "f", "AAPL")
