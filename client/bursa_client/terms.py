"""An order's optional terms: the keywords that a program passes, and the fields that are sent.

The conversion is built from `ORDER_TERMS`. A term that is appended to `NewOrder` therefore needs
only a line in `Terms`, which exists for editors and type checkers.
"""

import datetime as dt
from collections.abc import Callable
from functools import partial
from typing import Any, Final, Literal, TypedDict, assert_never

from bursa_client.arguments import Price, checked_text, optional_int, optional_units, to_code
from bursa_protocol import OrderType, SelfTrade, TimeInForce
from bursa_protocol.enums import Code
from bursa_protocol.order_terms import ORDER_TERMS, OrderTerm, TermKind
from bursa_protocol.units import FINE, STANDARD, PriceScale


class Terms(TypedDict, total=False):
    """The optional keyword arguments of `Session.buy`, `Session.sell` and `Session.order`.

    An order without any terms is a day limit order for the user's first account. See
    rules.md#orders for what each term does, and for the combinations that the exchange rejects.
    """

    # The account to trade for.
    account: str
    # The time in force. "open" is good till cancelled, and "gtd" needs `until`.
    tif: TimeInForce | Literal["day", "open", "gtd", "fok", "ioc"]
    # The order type. "unpriced" is market-to-limit.
    type: OrderType | Literal["limit", "market", "unpriced"]
    # The last day of a good-till-date order.
    until: dt.date | None
    # The most contracts that an iceberg order shows at a time.
    display: int | None
    # The trigger price of a stop order, and that of an if-touched order.
    stop: Price | None
    touch: Price | None
    # Whether to reject the order if it would trade on arrival.
    post_only: bool
    # The kind of self-trade prevention.
    stp: SelfTrade | Literal["allow", "cancel_incoming", "cancel_resting"]
    # Your own name for the order, up to 64 characters. Every report about the order carries it.
    label: str
    # Whether the order may only reduce a position.
    reduce_only: bool


def _checked_date(name: str, day: dt.date | None) -> dt.date | None:
    # isinstance() would also accept a datetime.
    if day is not None and type(day) is not dt.date:
        raise TypeError(f"{name} must be a datetime.date, not a {type(day).__name__}")
    return day


def _code_converter(codes: type[Code]) -> Callable[[Any], Code]:
    # Most programs pass a lower-case name, which a dict finds much faster than the enum does.
    by_name = {str(code): code for code in codes}

    def convert(value: Any) -> Code:
        if type(value) is str and value in by_name:
            return by_name[value]
        return to_code(codes, value)

    return convert


def _converter(term: OrderTerm, scale: PriceScale) -> Callable[[Any], object]:
    """Returns the function that checks a program's value for `term` and converts it."""
    match term.kind:
        case TermKind.FLAG:
            return bool
        case TermKind.INTEGER:
            return optional_int
        case TermKind.PRICE:
            return lambda price: optional_units(price, scale)
        case TermKind.DATE:
            return partial(_checked_date, term.name)
        case TermKind.TEXT:
            max_length = term.max_length
            return lambda text: checked_text(text, max_length)
        case TermKind.CODE:
            assert term.codes is not None
            return _code_converter(term.codes)
        case _:
            assert_never(term.kind)


# For each scale, a term's index among the fields and its converter, by the term's name.
_CONVERTERS: Final = {
    scale: {term.name: (index, _converter(term, scale)) for index, term in enumerate(ORDER_TERMS)}
    for scale in (STANDARD, FINE)
}
_DEFAULTS: Final = [term.default for term in ORDER_TERMS]
# Every release of the server knows the terms up to and including `stp`.
_ALWAYS_SENT: Final = list(_CONVERTERS[STANDARD]).index("stp") + 1


def wire_terms(terms: Terms, scale: PriceScale) -> tuple[object, ...]:
    """Checks the terms, and returns the fields of `NewOrder` that follow the price.

    An older server rejects a field that it does not know, even one that holds its default. The
    terms after `stp` are therefore sent only up to the last one that differs from its default.
    """
    fields = _DEFAULTS.copy()
    count = _ALWAYS_SENT
    converters = _CONVERTERS[scale]
    for name, given in terms.items():
        try:
            index, convert = converters[name]
        except KeyError:
            known = ", ".join(converters)
            raise TypeError(f"an order has no {name!r}; its terms are {known}") from None
        fields[index] = value = convert(given)
        if index >= count and value != _DEFAULTS[index]:
            count = index + 1
    return tuple(fields[:count])
