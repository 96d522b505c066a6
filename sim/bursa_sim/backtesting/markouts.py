"""Markouts, which say what a fill had gained some seconds later, at the mid price."""

from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Final, NamedTuple

from bursa_protocol import Filled, Side, money_from_units
from bursa_protocol.ticks import round_half_up
from bursa_protocol.units import MONEY_SCALE
from bursa_protocol.valuation import ContractSize

MARKOUT_HORIZONS_S: Final = (1, 10, 60, 300)
# One small contract usually gains less than a cent, so its gain is rounded to significant digits.
_SMALL_GAIN: Final = Context(prec=6)

_BUY: Final = Side.BUY
_contract_size: Final = lru_cache(maxsize=256)(ContractSize)


class Markout(NamedTuple):
    """A fill, and twice the mid price at one horizon after it, in the fill's units."""

    fill: Filled
    twice_mid: int


def total_gain(markouts: list[Markout]) -> int:
    """Returns the gain of all the contracts, in money units."""
    return round_half_up(_gain_in_cents(markouts))


def mean_gain(markouts: list[Markout]) -> Decimal | None:
    """Returns the average gain per contract as money, or None if there are no markouts."""
    if not markouts:
        return None
    cents = _gain_in_cents(markouts) / sum(fill.qty for fill, _ in markouts)
    if any(fill.small_contract for fill, _ in markouts):
        return _SMALL_GAIN.divide(cents.numerator, cents.denominator * MONEY_SCALE)
    return money_from_units(round_half_up(cents))


def total_value(fills: list[Filled]) -> int:
    """Returns the value of all the contracts at their fill prices, in money units."""
    totals: dict[ContractSize, int] = {}
    for fill in fills:
        size = _size_of(fill)
        totals[size] = totals.get(size, 0) + fill.qty * size.value(fill.price_units)
    return round_half_up(_in_cents(totals))


def _gain_in_cents(markouts: list[Markout]) -> Fraction:
    twice_gains: dict[ContractSize, int] = {}
    for fill, twice_mid in markouts:
        size = _size_of(fill)
        net = fill.qty if fill.side is _BUY else -fill.qty
        twice_gain = net * (size.value(twice_mid) - 2 * size.value(fill.price_units))
        twice_gains[size] = twice_gains.get(size, 0) + twice_gain
    return _in_cents(twice_gains) / 2


def _size_of(fill: Filled) -> ContractSize:
    return _contract_size(fill.multiplier_units or 0, fill.scale, fill.small_contract)


def _in_cents(totals: dict[ContractSize, int]) -> Fraction:
    """Adds up amounts that are each in the parts of a cent of their own size of contract."""
    return sum((Fraction(total, size.per_cent) for size, total in totals.items()), Fraction(0))
