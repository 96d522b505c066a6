"""The optional terms of an order as a table, read from the fields of `NewOrder`.

Scripts, exports, the client library, the command line and the WebSocket bridge build their handling
of orders from `ORDER_TERMS`, so they gain a new term without being edited. The parts that must
spell a term out are checked against this table by tests/market/test_order_terms.py.
"""

import datetime as dt
from enum import Enum, auto
from typing import Any, Final, NamedTuple, get_args

import msgspec

from bursa_protocol.enums import Code
from bursa_protocol.requests import NewOrder


class TermKind(Enum):
    """The kind of value that a term holds. An integer, a price or a date may also be None."""

    FLAG = auto()
    INTEGER = auto()
    PRICE = auto()
    DATE = auto()
    TEXT = auto()
    CODE = auto()


class OrderTerm(NamedTuple):
    """One optional term of an order."""

    # The name that users know, such as `stop`.
    name: str
    # The field of `NewOrder`, such as `stop_units`, and its annotated type.
    field: str
    annotation: Any
    kind: TermKind
    default: Any
    description: str
    # The enum of a code, and the longest allowed text. Other kinds have None and 0.
    codes: type[Code] | None
    max_length: int


_KINDS: Final = {
    bool: TermKind.FLAG,
    int: TermKind.INTEGER,
    dt.date: TermKind.DATE,
    str: TermKind.TEXT,
}


def _term_of(field: msgspec.structs.FieldInfo) -> OrderTerm:
    declared, *notes = get_args(field.type)
    # `Int | None` and `Int` both come down to `int`.
    while get_args(declared):
        declared = get_args(declared)[0]
    name = field.name.removesuffix("_units")
    codes = declared if issubclass(declared, Code) else None
    kind = TermKind.PRICE if name != field.name else TermKind.CODE if codes else _KINDS[declared]
    max_length = notes[0].max_length or 0
    return OrderTerm(
        name, field.name, field.type, kind, field.default, notes[-1].description, codes, max_length
    )


# The terms are in the order in which they follow the price on the wire.
ORDER_TERMS: Final = tuple(
    _term_of(field) for field in msgspec.structs.fields(NewOrder) if not field.required
)
