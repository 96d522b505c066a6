"""The market's slow-changing facts, in the form that snapshots store."""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_protocol.enums import Method, Phase
from bursa_protocol.marketdata import Settlement
from bursa_server.market.actions import SetLimits


class Listing(msgspec.Struct):
    """A series apart from its orders and positions. A price of 0 means none."""

    symbol: str
    root: str
    expiry: dt.date
    last_day: dt.date
    multiplier: int
    adjustments: int = 0
    # Where the timetable stands; a halt overrides it without stopping it.
    stage: Phase = Phase.CLOSED
    closed_on: dt.date | None = None
    halted: bool = False
    reopens_at: int = 0
    reference: int = 0
    settlement: int = 0
    # True until trading or the operator has given the series a settlement price.
    new: bool = True
    # What the operator set, for the next close only.
    manual_reference: int = 0
    manual_settlement: int = 0
    manual_limits: SetLimits | None = None
    final_price: int = 0
    history: list[Settlement] = msgspec.field(default_factory=list)


class SpotDay(msgspec.Struct, frozen=True):
    trades: int
    shares: int
    turnover: Decimal


class Mark(msgspec.Struct, frozen=True):
    """One account's day in one series."""

    account: str
    net: int
    bought: int
    sold: int
    variation: Decimal


class Result(msgspec.Struct, frozen=True):
    """One series' day. `basis` names the trades, order or inputs behind the price."""

    symbol: str
    date: dt.date
    price: Decimal
    method: Method
    basis: str
    volume: int
    open_interest: int
    marks: tuple[Mark, ...]
