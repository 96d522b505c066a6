"""What a program says of an order, as the wire's values."""

import datetime as dt
import functools
import operator
from decimal import Decimal
from typing import Final, Literal, SupportsIndex, TypedDict, TypeVar

import msgspec

from bursa_protocol import OrderType, SelfTrade, Side, TimeInForce, price_to_units

Price = Decimal | str | int

_E = TypeVar("_E", Side, OrderType, TimeInForce, SelfTrade)
_MAX_NAME: Final = 32
_MAX_LABEL: Final = 64

to_units: Final = functools.lru_cache(maxsize=1 << 14, typed=True)(price_to_units)


class Terms(TypedDict, total=False):
    """An order's optional conditions. Without any it is a day limit order on the first account."""

    account: str
    tif: TimeInForce | Literal["day", "open", "gtd", "fok", "ioc"]
    type: OrderType | Literal["limit", "market", "unpriced"]
    until: dt.date | None
    display: int | None
    stop: Price | None
    touch: Price | None
    post_only: bool
    stp: SelfTrade | Literal["allow", "cancel_incoming", "cancel_resting"]
    label: str
    reduce_only: bool


def wire_terms(terms: Terms) -> tuple[object, ...]:
    """The fields of NewOrder that follow the price."""
    if unknown := terms.keys() - Terms.__optional_keys__:
        raise TypeError(
            f"an order has no {unknown.pop()!r}; it has {', '.join(Terms.__annotations__)}"
        )
    fields = (
        checked_name(terms.get("account", "")),
        to_code(TimeInForce, terms.get("tif", TimeInForce.DAY)),
        to_code(OrderType, terms.get("type", OrderType.LIMIT)),
        _day(terms.get("until")),
        optional_whole(terms.get("display")),
        optional_units(terms.get("stop")),
        optional_units(terms.get("touch")),
        bool(terms.get("post_only")),
        to_code(SelfTrade, terms.get("stp", SelfTrade.ALLOW)),
    )
    # An older server rejects a field that it does not know, even an empty one.
    label = checked_name(terms.get("label", ""), _MAX_LABEL)
    if terms.get("reduce_only"):
        return (*fields, label, True)
    return (*fields, label) if label else fields


def _as_text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"the wire cannot carry a {type(value).__name__}")
    return "".join(value)


# msgspec takes no subclass of str, which numpy's strings are.
encode: Final = msgspec.msgpack.Encoder(enc_hook=_as_text).encode


def _day(until: dt.date | None) -> dt.date | None:
    if until is not None and type(until) is not dt.date:
        raise TypeError(f"until is a datetime.date, not a {type(until).__name__}")
    return until


def to_code(kind: type[_E], value: _E | str) -> _E:
    if isinstance(value, kind):
        return value
    try:
        return kind[str(value).upper()]
    except KeyError:
        raise ValueError(f"{value!r} is none of {', '.join(map(str, kind))}") from None


def checked_name(name: str, most: int = _MAX_NAME) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{name!r} is a {type(name).__name__}, not a string")
    if len(name) > most:
        raise ValueError(f"{name[:most]!r}... is longer than {most} characters")
    return name


def whole(number: SupportsIndex) -> int:
    """Any kind of integer, such as numpy's."""
    if isinstance(number, bool):
        raise TypeError(f"{number} is a bool, not a number")
    return operator.index(number)


def optional_whole(number: SupportsIndex | None) -> int | None:
    return None if number is None else whole(number)


def optional_units(price: Price | None) -> int | None:
    return None if price is None else to_units(price)
