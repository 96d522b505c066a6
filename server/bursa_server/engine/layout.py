"""The layout of this release, which summarises the types that it stores and sends.

A layout gives the number of fields in each struct and the number of codes in each enum. Structs and
enums only ever grow at the end, so an older release's counts say exactly which fields and codes
that release knew.
"""

from enum import Enum
from functools import cache
from typing import Any, Final, get_args

from msgspec import Struct, structs

from bursa_protocol.marketdata import FeedMessage, SettlementRecord
from bursa_protocol.message import with_fine_forms
from bursa_protocol.names import name_of
from bursa_protocol.reports import Report
from bursa_server.engine.record import JournalRecord
from bursa_server.market.snapshot.schema import MarketSnapshot

Layout = dict[str, int]


@cache
def types_within(kind: Any) -> frozenset[type]:
    """Returns the structs and enums that a type contains at any depth, including itself."""
    if isinstance(kind, type) and issubclass(kind, Struct):
        return frozenset({kind}).union(
            *(types_within(field.type) for field in structs.fields(kind))
        )
    if isinstance(kind, type) and issubclass(kind, Enum):
        return frozenset({kind})
    return frozenset[type]().union(*map(types_within, get_args(kind)))


def _size(kind: Any) -> int:
    return len(kind.__struct_fields__ if issubclass(kind, Struct) else kind)


STORED_TYPES: Final = types_within(
    JournalRecord | MarketSnapshot | SettlementRecord | with_fine_forms(Report | FeedMessage)
)
LAYOUT: Final[Layout] = dict(sorted((name_of(kind), _size(kind)) for kind in STORED_TYPES))
