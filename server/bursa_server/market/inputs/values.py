"""The types and range checks for values in settings and operator actions.

Each `check_` function accepts None, and raises a ValueError that names the field for a bad value.
"""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta

from bursa_protocol.units import FINE, STANDARD, PriceScale, money_to_units

MAX_QTY: Final = 10**9
DEFAULT_TIER: Final = "default"
# A symbol has only two digits for the year, so all dates must lie within one century.
FIRST_DATE: Final = dt.date(2000, 1, 1)
LAST_DATE: Final = dt.date(2095, 12, 31)

AccountType = Literal["client", "institution", "house", "staff", "insider"]
Root = Annotated[
    str,
    Meta(
        pattern=r"^[A-Z0-9]{1,8}\Z",
        description="a root is 1 to 8 capital letters and digits",
    ),
]
ProductName = Annotated[
    str,
    Meta(
        pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]{0,64}\Z",
        description="a product's name is at most 64 characters, none of them a control character",
    ),
]
NewsText = Annotated[
    str,
    Meta(
        pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]{0,280}\Z",
        description="a news text is at most 280 characters, none of them a control character",
    ),
]
Currency = Annotated[
    str,
    Meta(
        pattern=r"^[A-Z]{3,5}\Z",
        description="a currency is a code of 3 to 5 capital letters, such as USD",
    ),
]
UserName = Annotated[
    str,
    Meta(
        pattern=r"^[!-~]{1,64}\Z",
        description="a user name is 1 to 64 ASCII characters without spaces",
    ),
]
AccountName = Annotated[
    str,
    Meta(
        pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028\u2029]{1,64}\Z",
        description="an account name is 1 to 64 characters, none of them a control character",
    ),
]
FeeTier = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9_-]{1,32}\Z",
        description="a fee tier is 1 to 32 letters, digits, hyphens and underscores",
    ),
]
SymbolName = Annotated[str, Meta(max_length=32)]
Count = Annotated[int, Meta(ge=0, le=MAX_QTY)]
Positive = Annotated[int, Meta(ge=1, le=MAX_QTY)]


class OperatorError(Exception):
    """The market refused an operator's command, and the command changed nothing."""


class Spec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The base of structs that people write, in which an unknown field is an error."""


def check_price(name: str, value: Decimal | None, scale: PriceScale | None = None) -> None:
    """Checks a price in a product's scale or, if that is not known yet, in either scale."""
    if value is None:
        return
    try:
        (scale or FINE).to_units(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    widest = scale or STANDARD
    highest = widest.from_units(widest.max_price)
    if not 0 < value <= highest:
        raise ValueError(f"{name} must be above 0 and at most {highest}")


def operator_price(name: str, value: Decimal, scale: PriceScale) -> int:
    """Converts a price that the operator gave to units. Raises OperatorError if it does not fit."""
    try:
        check_price(name, value, scale)
    except ValueError as error:
        raise OperatorError(str(error)) from None
    return scale.to_units(value)


def check_money(name: str, value: Decimal | None) -> None:
    if value is None:
        return
    try:
        units = money_to_units(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if units < 0:
        raise ValueError(f"{name} must not be negative")


def check_number(name: str, value: Decimal | None, above: int = 0, maximum: int = 10**9) -> None:
    """Checks a number, such as an underlying's close, that may have more decimals than a price."""
    if value is None:
        return
    if not value.is_finite() or not above < value <= maximum:
        raise ValueError(f"{name} must be above {above} and at most {maximum}, not {value}")
    if value.adjusted() < -20 or len(value.as_tuple().digits) > 30:
        raise ValueError(f"{name} has too many digits")


def check_date(name: str, value: dt.date | None) -> None:
    if value is not None and not FIRST_DATE <= value <= LAST_DATE:
        raise ValueError(f"{name} must lie between {FIRST_DATE} and {LAST_DATE}, not {value}")
