"""A release's layout: how many fields each struct has that is stored or sent, and how many codes
each enum. Both only ever grow at the end, so these counts say all that an older release knew.
"""

from enum import Enum
from functools import cache
from typing import Any, Final, get_args

from msgspec import Struct, structs

from bursa_protocol.marketdata import Update
from bursa_protocol.names import name_of
from bursa_protocol.reports import Report
from bursa_server.engine.record import JournalRecord
from bursa_server.market.snapshot.schema import MarketSnapshot

Layout = dict[str, int]


@cache
def types_within(kind: Any) -> frozenset[type]:
    """The structs and enums that a value of this type can hold, at any depth, itself included."""
    if isinstance(kind, type) and issubclass(kind, Struct):
        return frozenset({kind}).union(
            *(types_within(field.type) for field in structs.fields(kind))
        )
    if isinstance(kind, type) and issubclass(kind, Enum):
        return frozenset({kind})
    return frozenset[type]().union(*map(types_within, get_args(kind)))


def _size(kind: Any) -> int:
    return len(kind.__struct_fields__ if issubclass(kind, Struct) else kind)


STORED_TYPES: Final = types_within(JournalRecord | MarketSnapshot | Report | Update)
LAYOUT: Final[Layout] = dict(sorted((name_of(kind), _size(kind)) for kind in STORED_TYPES))
