import datetime as dt
from decimal import Decimal, localcontext
from fractions import Fraction

import numpy
import pytest

from bursa_client import Book
from bursa_protocol import Definition, OrderAdded, Side


@pytest.fixture
def book():
    """A book whose tick is 0.01 up to a price of 10, and 0.1 above that."""
    day, ticks = dt.date(2008, 6, 20), ((100_000, 100), (None, 1000))
    return Book(Definition(1, "X08JUN", "X", day, day, 10_000, 2, ticks, 100), lambda: False)


@pytest.mark.parametrize(
    ("price", "nearest", "buy", "sell"),
    [
        (39.84, "39.8", "39.8", "39.9"),
        (39.85, "39.9", "39.8", "39.9"),
        (39.8 - 0.1, "39.7", "39.7", "39.7"),
        (0.1 + 0.2, "0.3", "0.3", "0.3"),
        (numpy.float32(39.8), "39.8", "39.8", "39.8"),
        (numpy.float64(9.996), "10", "9.99", "10"),
        (numpy.int64(40), "40", "40", "40"),
        (Decimal("10.00000000000000001"), "10", "10", "10.1"),
        (Fraction(100, 3), "33.3", "33.3", "33.4"),
        ("39.87654", "39.9", "39.8", "39.9"),
    ],
)
def test_a_computed_price_is_rounded_to_a_tick(book, price, nearest, buy, sell):
    rounded = [book.round(price, side) for side in (None, "buy", Side.SELL)]
    assert list(map(str, rounded)) == [nearest, buy, sell]


def test_ticks_are_counted_across_bands(book):
    assert [str(book.round(9.99, ticks=n)) for n in (-1, 1, 2)] == ["9.98", "10", "10.1"]
    assert book.round("10.1", ticks=-2) == Decimal("9.99")


@pytest.mark.parametrize("price", [float("nan"), float("inf"), "1e999999999", "x", None, True])
def test_a_value_that_is_not_a_price_is_refused(book, price):
    with pytest.raises((TypeError, ValueError), match=r"price|number"):
        book.round(price)


def test_mid_and_spread_need_both_sides_and_are_exact(book):
    for ref, (side, units) in enumerate([(Side.BUY, 398_000), (Side.SELL, 401_000)], 1):
        assert (book.mid, book.spread) == (None, None)
        book._price_levels.add(OrderAdded(1, book.symbol, ref, side, 1, units, 0))
    with localcontext(prec=2):
        assert (str(book.mid), str(book.spread)) == ("39.95", "0.3")


@pytest.mark.parametrize(("depth", "count"), [(None, 3), (0, 0), (numpy.int64(2), 2), (9, 3)])
def test_levels_come_best_first_to_any_depth(book, depth, count):
    for ref, price in enumerate([2, 5, 1, 6, 3, 4], 1):
        side = Side.BUY if price <= 3 else Side.SELL
        book._price_levels.add(OrderAdded(1, book.symbol, ref, side, 1, price * 10_000, 0))
    assert [level.price for level in book.bids(depth)] == [3, 2, 1][:count]
    assert [level.price for level in book.asks(depth)] == [4, 5, 6][:count]
    with pytest.raises(ValueError, match="depth must be 0 or more"):
        book.bids(-1)
