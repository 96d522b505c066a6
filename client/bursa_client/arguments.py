"""Checks the arguments that a program passes to the library, and converts them for the wire.

msgspec validates nothing when it encodes, so every value is checked here first. A mistake then
raises TypeError or ValueError at the call, before anything is sent.
"""

import functools
import operator
from collections.abc import Sequence
from decimal import Context, Decimal, InvalidOperation
from fractions import Fraction
from numbers import Real
from typing import Final, SupportsIndex, TypeVar

from bursa_protocol import Address, PriceScale
from bursa_protocol.enums import Code

Addresses = str | Sequence[str]
# A price for an order. It must be exact, so it cannot be a float.
Price = Decimal | str | int
# A price that the program has calculated. It may be a float, and may lie between two ticks.
ComputedPrice = Decimal | str | float | Fraction

_C = TypeVar("_C", bound=Code)

_MAX_NAME_LENGTH: Final = 32
# A float is rounded to 13 digits. That is enough for any price, and it removes the float's own
# error, so that 39.8 - 0.1 counts as 39.7 and not as slightly less.
_FLOAT_DIGITS: Final = Context(prec=13)
# A larger exponent would make a Fraction with an enormous number of digits.
_MAX_EXPONENT: Final = 400


# Programs use the same few prices again and again, so their conversions are cached.
@functools.lru_cache(maxsize=1 << 14, typed=True)
def to_units(price: Price, scale: PriceScale) -> int:
    return scale.to_units(price)


def optional_units(price: Price | None, scale: PriceScale) -> int | None:
    return None if price is None else to_units(price, scale)


def computed_units(price: ComputedPrice, scale: PriceScale) -> Fraction:
    """Converts a calculated price to units, without rounding it to a whole unit."""
    if isinstance(price, bool) or not isinstance(price, Decimal | str | Real):
        raise TypeError(f"{price!r} is a {type(price).__name__}, not a price")
    if isinstance(price, Fraction):
        return scale.exact_units(price)
    try:
        number = Decimal(str(price))
    except InvalidOperation:
        raise ValueError(f"{price!r} is not a decimal number") from None
    if not number.is_finite() or abs(number.adjusted()) > _MAX_EXPONENT:
        raise ValueError(f"{price} is not a usable price")
    if not isinstance(price, Decimal | str) and not hasattr(price, "__index__"):
        number = _FLOAT_DIGITS.plus(number)
    return scale.exact_units(number)


def to_int(number: SupportsIndex) -> int:
    """Converts any kind of integer, such as numpy's, to an int. It refuses a bool."""
    # Older releases of numpy let their own bool pass as an index.
    if isinstance(number, bool) or getattr(number, "dtype", None) == "bool":
        raise TypeError(f"{number} is a bool, not a number")
    try:
        return operator.index(number)
    except TypeError:
        raise TypeError(f"{number!r} is a {type(number).__name__}, not a whole number") from None


def optional_int(number: SupportsIndex | None) -> int | None:
    return None if number is None else to_int(number)


def to_code(codes: type[_C], value: _C | str) -> _C:
    """Returns the member of the enum `codes` that `value` is, or that it names in any case."""
    if isinstance(value, codes):
        return value
    try:
        return codes[str(value).upper()]
    except KeyError:
        raise ValueError(f"{value!r} is none of {', '.join(map(str, codes))}") from None


def checked_text(text: str, max_length: int = _MAX_NAME_LENGTH) -> str:
    """Returns `text` if it is a string that is short enough. The default limit is a symbol's."""
    if not isinstance(text, str):
        raise TypeError(f"{text!r} is a {type(text).__name__}, not a string")
    if len(text) > max_length:
        raise ValueError(f"{text[:max_length]!r}... is longer than {max_length} characters")
    return text


def parse_addresses(addresses: Addresses) -> list[list[Address]]:
    """Returns a list for each partition, with the addresses of its server and its standbys.

    In a string, `;` separates partitions and `,` separates the addresses of one partition. A
    sequence of strings holds the addresses of one partition.
    """
    text = addresses if isinstance(addresses, str) else ",".join(addresses)
    return [[Address.parse(part) for part in group.split(",")] for group in text.split(";")]
