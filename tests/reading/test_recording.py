"""A replay's memory depends on the number of open orders, and not on the length of the file."""

import pytest

from bursa_client import BursaClientError
from bursa_protocol.units import FINE, STANDARD
from bursa_sim.recorded import player, recording
from bursa_sim.recorded.recording import DELETE, EXECUTE, NEW, REDUCE
from bursa_sim.replay import run
from tests.support.recordings import read_lines


def read(*rows):
    """Each row is a type, an order id and a size."""
    return read_lines([f"1.5,{kind},{id},{size},100,1" for kind, id, size in rows], "f")


@pytest.mark.parametrize("ending", [(DELETE, 1), (EXECUTE, 5), (REDUCE, 9)])
def test_a_finished_orders_slot_is_used_again(monkeypatch, ending):
    monkeypatch.setattr(recording, "MAX_REMEMBERED", 1)
    kind, size = ending
    rows = [row for id in range(1, 5) for row in ((NEW, id, 5), (kind, id, size))]
    events = read((NEW, 99, 5), (EXECUTE, 99, 4), *rows, (DELETE, 2, 1), (DELETE, 3, 1))
    assert [event.slot for event in events] == [0, 0, 1, 1, 2, 2, 1, 1, 2, 2, 1]
    assert (events.rows, len(events)) == (12, 11)


def test_an_id_that_is_added_again_outlives_its_first_order(monkeypatch):
    monkeypatch.setattr(recording, "MAX_REMEMBERED", 1)
    again = [(NEW, 1, 5), (DELETE, 1, 5), (NEW, 1, 5)]
    events = read(*again, (NEW, 2, 5), (DELETE, 2, 5), (NEW, 3, 5), (DELETE, 1, 5))
    assert [event.slot for event in events] == [0, 0, 1, 2, 2, 0, 1]


def test_too_many_unfinished_orders(monkeypatch):
    monkeypatch.setattr(recording, "MAX_UNFINISHED", 2)
    rows = [(NEW, 1, 5), (NEW, 2, 5), (DELETE, 1, 5), (NEW, 3, 5)]
    assert len(read(*rows)) == 4
    with pytest.raises(recording.RecordingError, match="f:5: more than the limit of 2 unfinished"):
        read(*rows, (NEW, 3, 5))


def test_the_largest_values_are_kept_exactly():
    largest = 10**18 - 1
    [event] = read_lines([f"1,1,{largest},{largest},{STANDARD.max_price},-1"], "f")
    assert event[1:] == (NEW, 0, largest, FINE.to_units(10**9), -1, False)


async def test_a_book_that_only_fills_stops_the_replay(monkeypatch):
    monkeypatch.setattr(player, "MAX_RESTING", 2)
    with pytest.raises(BursaClientError, match="more than the limit of 2 orders in the book"):
        await run.replay(read((NEW, 1, 5), (NEW, 2, 5), (NEW, 3, 5)), lambda _: None)
