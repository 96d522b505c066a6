"""What the server and its clients share: the deframer, symbols and the tick grid."""

import copy
import datetime as dt
import pickle
from fractions import Fraction

import pytest

from bursa_protocol import Definition, ProtocolError, Symbol, TickGrid, soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.disconnect_reasons import DisconnectReason

BANDS = ((20, 2), (100, 10), (None, 50))
PRICES = [*range(-40, 20, 2), *range(20, 100, 10), *range(100, 1000, 50)]


def test_a_bad_length_is_met_only_after_the_packets_before_it():
    deframer = Deframer(max_bytes=4)
    deframer.feed(soup.packet(soup.REQUEST, b"abc") + b"\0\5")
    assert deframer.has_packet()
    assert deframer.peek() == deframer.take() == (soup.REQUEST, b"abc")
    with pytest.raises(ProtocolError, match="1 to 4 bytes, not 5"):
        deframer.has_packet()


def test_split_takes_a_bytearray():
    assert soup.split(bytearray(b"\0\2Sx\0")) == ([(soup.REPORT, b"x")], b"\0")


def test_last_words_are_known_by_their_word_alone():
    assert [
        DisconnectReason.parse(word.with_text("any: text")) for word in DisconnectReason
    ] == list(DisconnectReason)
    assert DisconnectReason.parse("moved: replaced by another") is None


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("TEL08JUN", ("TEL", 2008, 6, 0)),
        ("SIF108MARA", ("SIF1", 2008, 3, 1)),
        ("MAR00MARZ", ("MAR", 2000, 3, 26)),
        ("6E95JAN", ("6E", 2095, 1, 0)),
    ],
)
def test_a_symbol_reads_and_writes_alike(text, parts):
    assert (Symbol.parse(text), str(Symbol(*parts))) == (parts, text)


@pytest.mark.parametrize("text", ["", "TEL", "08JUN", "tel08jun", "TEL08JUNAA", "TEL08JUN\n"])
def test_what_is_no_symbol_is_named(text):
    with pytest.raises(ValueError, match="is not a symbol"):
        Symbol.parse(text)


def test_the_grid_agrees_with_a_list_of_its_prices():
    grid = TickGrid(BANDS)
    for price in range(-20, 500):
        assert grid.holds(price) == (price in PRICES)
        assert grid.at_or_below(price) == max(each for each in PRICES if each <= price)
        assert grid.at_or_above(price) == min(each for each in PRICES if each >= price)
        for value in (price, price + Fraction(1, 3)):
            assert grid.nearest(value) == min(reversed(PRICES), key=lambda each: abs(each - value))
    for low, lower in enumerate(PRICES):
        for high, higher in enumerate(PRICES[low:], low):
            assert (grid.above(lower, high - low), grid.below(higher, high - low)) == (
                higher,
                lower,
            )


def test_a_definition_gives_its_grid_and_a_grid_can_be_copied():
    day = dt.date(2008, 6, 20)
    grid = Definition(0, "TEL08JUN", "TEL", day, day, 1, 4, BANDS, 1).grid
    copies = (grid, copy.deepcopy(grid), pickle.loads(pickle.dumps(grid)))
    assert [each.above(100) for each in copies] == [150] * 3
