"""Events for the operator alone, as opposed to users' reports and the public feed."""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_server.market.products.records import SettlementResult


class _Event(msgspec.Struct, frozen=True):
    time: int


class Listed(_Event, frozen=True):
    symbol: str
    date: dt.date
    expiry: dt.date


class ReferenceSet(_Event, frozen=True):
    symbol: str
    date: dt.date
    price: Decimal


class Settled(_Event, frozen=True):
    """A series settled. `day` holds all of that date's results so far, this one included."""

    result: SettlementResult
    day: tuple[SettlementResult, ...]


class NotionalSet(_Event, frozen=True):
    root: str
    notional: Decimal
    fee_class: str


Event = Listed | ReferenceSet | Settled | NotionalSet
