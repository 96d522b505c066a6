"""Events that only the operator sees. They are neither reports nor feed updates."""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_server.market.products.records import SettlementResult


class _Event(msgspec.Struct, frozen=True):
    time: int


class Listed(_Event, frozen=True):
    """A series or a spread was listed on `date`."""

    symbol: str
    date: dt.date
    expiry: dt.date


class ReferenceSet(_Event, frozen=True):
    """A series got its reference price for `date`."""

    symbol: str
    date: dt.date
    price: Decimal


class Settled(_Event, frozen=True):
    """A series was settled. `day` is the trading day on which its price was found."""

    result: SettlementResult
    day: dt.date


class NotionalSet(_Event, frozen=True):
    """An expiry gave a product a new notional value, and with it a fee class."""

    root: str
    notional: Decimal
    fee_class: str


Event = Listed | ReferenceSet | Settled | NotionalSet
