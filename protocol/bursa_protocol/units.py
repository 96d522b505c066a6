"""The scales of Bursa's fixed-point numbers, and their exact conversion to and from `Decimal`.

Prices, multipliers and money are integers on the wire and in the market, and the docs call those
integers "units". This is the only module that knows how large a unit is. All other code converts
through the functions and constants here.
"""

import operator
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import lru_cache
from typing import Final, SupportsIndex

PRICE_PLACES: Final = 4
MONEY_PLACES: Final = 2
AVERAGE_PLACES: Final = 8
MAX_INT: Final = 2**63 - 1

# The units in a price of 1, and in an amount of money of 1.
PRICE_SCALE: Final[int] = 10**PRICE_PLACES
MONEY_SCALE: Final[int] = 10**MONEY_PLACES
# The units of an average price in one unit of a price.
AVERAGE_SCALE: Final[int] = 10 ** (AVERAGE_PLACES - PRICE_PLACES)
# A price times a multiplier, both in price units, is this many times a value in money units.
VALUE_SCALE: Final[int] = PRICE_SCALE * PRICE_SCALE // MONEY_SCALE


class TooPreciseError(ValueError):
    """A number has more decimals than the wire carries."""


def price_to_units(price: Decimal | str | SupportsIndex) -> int:
    """Converts a price to the wire's units of 0.0001.

    Raises ValueError if the price would have to be rounded or is too large, and TypeError for a
    float.
    """
    return _to_units(price, PRICE_PLACES)


def money_to_units(amount: Decimal | str | SupportsIndex) -> int:
    """Converts an amount to the wire's units of 0.01. It raises as `price_to_units` does."""
    return _to_units(amount, MONEY_PLACES)


def exact_price_units(price: Decimal | Fraction) -> Fraction:
    """Converts a calculated price to units without rounding, so it may lie between two units."""
    return Fraction(price) * PRICE_SCALE


@lru_cache(maxsize=1 << 14, typed=True)
def price_from_units(units: int) -> Decimal:
    """Converts units of 0.0001 to an exact price, without trailing zeros."""
    return Decimal(_digits(units, PRICE_PLACES).rstrip("0").rstrip("."))


def average_from_units(units: int) -> Decimal:
    """Converts an average price. Its units are 0.00000001, because it falls between ticks."""
    return Decimal(_digits(units, AVERAGE_PLACES).rstrip("0").rstrip("."))


def money_from_units(units: int) -> Decimal:
    """Converts units of 0.01 to an exact amount with two decimals."""
    return Decimal(_digits(units, MONEY_PLACES))


# Neither direction does Decimal arithmetic, which the caller's context could round.
def _digits(units: int, places: int) -> str:
    whole, fraction = divmod(abs(units), 10**places)
    return f"{'-' if units < 0 else ''}{whole}.{fraction:0{places}}"


def _to_units(value: Decimal | str | SupportsIndex, places: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Decimal | str | SupportsIndex):
        hint = ", or round it with a book's round()" if isinstance(value, float) else ""
        raise TypeError(f"{value!r} is a {type(value).__name__}: pass a Decimal or a string{hint}")
    try:
        number = Decimal(value if isinstance(value, Decimal | str) else operator.index(value))
    except InvalidOperation:
        raise ValueError(f"{value!r} is not a decimal number") from None
    if not number.is_finite():
        raise ValueError(f"{value} is not a finite number")
    if not number:
        return 0
    if number.adjusted() > 18:
        raise ValueError(f"{value} is too large")
    # The first test keeps 1e-999999999 from becoming a ratio of a billion digits.
    if number.adjusted() >= -places:
        numerator, denominator = number.as_integer_ratio()
        units, rest = divmod(numerator * 10**places, denominator)
        if abs(units) > MAX_INT:
            raise ValueError(f"{value} is too large")
        if not rest:
            return int(units)
    raise TooPreciseError(f"{value} has more than {places} decimals")
