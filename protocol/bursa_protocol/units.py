"""The scales of Bursa's fixed-point numbers, and their exact conversion to and from `Decimal`.

Prices, multipliers and money are integers on the wire and in the market, and the docs call those
integers "units". This is the only module that knows how large a unit is. Money has one scale. A
price is in the scale of its product, which every message and every series has as its `scale`.
"""

import operator
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from functools import lru_cache
from typing import Final, SupportsIndex

MONEY_PLACES: Final = 2
MAX_INT: Final = 2**63 - 1

# The units in an amount of money of 1.
MONEY_SCALE: Final[int] = 10**MONEY_PLACES
# An average price falls between ticks, so it has this many more decimals than a price.
AVERAGE_PLACES: Final = 4
# The units of an average price in one unit of a price.
AVERAGE_SCALE: Final[int] = 10**AVERAGE_PLACES


class TooPreciseError(ValueError):
    """A number has more decimals than the wire carries."""


class PriceScale:
    """The size of the unit in which a product's prices and its multiplier are counted.

    There are two scales. `STANDARD` has 4 decimals, and `FINE` has 8. See protocol.md#fine-prices.
    """

    def __init__(self, places: int, max_price: int) -> None:
        self.places = places
        # The units in a price of 1, and the highest price in units.
        self.one: int = 10**places
        self.max_price: int = max_price * self.one
        # A price times a multiplier, both in units, is this many times a value in units of money.
        self.value_scale: int = self.one * self.one // MONEY_SCALE
        # Converts units to an exact price, without trailing zeros. Prices recur, so it is cached.
        self.from_units: Callable[[int], Decimal] = lru_cache(maxsize=1 << 14, typed=True)(
            lambda units: shortest_decimal(units, places)
        )

    def __reduce__(self) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "STANDARD" if self is STANDARD else "FINE"

    def to_units(self, price: Decimal | str | SupportsIndex) -> int:
        """Converts a price to units.

        Raises ValueError if the price would have to be rounded or is too large, and TypeError for a
        float.
        """
        return _to_units(price, self.places)

    def exact_units(self, price: Decimal | Fraction) -> Fraction:
        """Converts a calculated price without rounding, so that it may lie between two units."""
        return Fraction(price) * self.one

    def average_from_units(self, units: int) -> Decimal:
        """Converts an average price, which has four more decimals than a price."""
        return shortest_decimal(units, self.places + AVERAGE_PLACES)


# Each highest price is such that an average price still fits in 64 bits.
STANDARD: Final = PriceScale(4, max_price=10**9)
FINE: Final = PriceScale(8, max_price=10**6)


def scale_for(*numbers: Decimal) -> PriceScale:
    """Returns the standard scale if it can hold each of some finite numbers, and else the fine."""
    return FINE if any(STANDARD.exact_units(n).denominator > 1 for n in numbers) else STANDARD


def price_to_units(price: Decimal | str | SupportsIndex) -> int:
    """Converts a price to the standard units of 0.0001. It raises as `PriceScale.to_units` does."""
    return _to_units(price, STANDARD.places)


def price_from_units(units: int) -> Decimal:
    """Converts the standard units of 0.0001 to an exact price, without trailing zeros."""
    return STANDARD.from_units(units)


def money_to_units(amount: Decimal | str | SupportsIndex) -> int:
    """Converts an amount to the wire's units of 0.01. It raises as `price_to_units` does."""
    return _to_units(amount, MONEY_PLACES)


def money_from_units(units: int) -> Decimal:
    """Converts units of 0.01 to an exact amount with two decimals."""
    return Decimal(f"{units:d}e-{MONEY_PLACES}")


def shortest_decimal(units: int, places: int) -> Decimal:
    """Converts a fixed-point number with so many decimals, and drops its trailing zeros."""
    return Decimal(_digits(units, places).rstrip("0").rstrip("."))


def plain_text(value: object) -> str:
    """Does the same as `str`, but writes a `Decimal` such as 1E-8 without its exponent."""
    # An absurd number keeps its exponent, because it could have a billion digits.
    is_plain = isinstance(value, Decimal) and abs(value.adjusted()) < 100
    return f"{value:f}" if is_plain else str(value)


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
    raise TooPreciseError(f"{plain_text(value)} has more than {places} decimals")
