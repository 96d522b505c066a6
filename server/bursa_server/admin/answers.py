"""What the admin interface answers with. As JSON these are public: fields may only be added."""

import datetime as dt
from decimal import Decimal
from enum import StrEnum, auto
from typing import Literal

from msgspec import Struct

from bursa_server.market.inputs.values import AccountType
from bursa_server.market.products.records import SpotDay


class AttentionKind(StrEnum):
    REFERENCE = auto()
    FINAL_PRICE = auto()
    HALT = auto()
    MARGIN_CALL = auto()
    STORAGE = auto()
    DESCRIPTORS = auto()
    CLOCK = auto()
    FAILURE = auto()
    SETTLEMENT_PRICE = auto()


class AttentionItem(Struct):
    """It needs a person. `fix` is the arguments for `bursa admin DIR` that deal with it, if any."""

    kind: AttentionKind
    subject: str
    text: str
    fix: list[str]


class PendingPrice(Struct):
    """A price that is yet to take effect. `clear` is the arguments that drop it."""

    symbol: str
    kind: Literal["settlement", "final"]
    price: Decimal
    # The day that it is the price of.
    date: dt.date
    is_held: bool
    text: str
    clear: list[str]


class PlannedSeries(Struct):
    symbol: str
    first_day: dt.date


class Status(Struct):
    time: str
    session: str
    next_step: str
    series: int
    open_orders: int
    trades: int
    attention: list[AttentionItem]
    waiting: list[PendingPrice]
    planned: list[PlannedSeries]
    timezone: str
    currency: str
    # The date that `time` belongs to, which turns at `day_starts`.
    date: dt.date
    day_starts: dt.time
    # When the session's named moments are: see moments.py.
    timetable: dict[str, str]


class ProductRow(Struct):
    root: str
    final: str
    name: str
    admission_price: Decimal | None
    pre_open: dt.time | None
    open: dt.time
    pre_close: dt.time | None
    close: dt.time
    last_day_close: dt.time
    settlement_window: tuple[dt.time, dt.time] | None


class UnderlyingInputs(Struct):
    """What is on record of an underlying."""

    closes: dict[dt.date, Decimal]
    spot: dict[dt.date, SpotDay]


class SeriesRow(Struct):
    symbol: str
    phase: str
    last_trading_day: dt.date
    reference: Decimal | None
    low: Decimal | None
    high: Decimal | None
    bid: Decimal | None
    ask: Decimal | None
    last: Decimal | None
    volume: int
    open_interest: int


class UserRow(Struct):
    user: str
    accounts: list[str]
    enabled: bool
    connected: bool
    drop_copy: bool
    cancel_on_disconnect: bool
    open_orders: int


class AccountRow(Struct):
    account: str
    type: AccountType
    collateral: Decimal | None
    balance: Decimal
    requirement: Decimal
    margin_call: bool
    open_profit: Decimal
    max_position: int | None


class PositionRow(Struct):
    account: str
    symbol: str
    net: int
    buys: int
    sells: int
    open_profit: Decimal


class SettlementRow(Struct):
    date: dt.date
    symbol: str
    price: Decimal
    method: str
    volume: int
    open_interest: int
    basis: str


class OrderRow(Struct):
    side: str
    price: Decimal
    shown: int
    left: int
    ref: int
    user: str
    account: str
    order: int


class ActionResult(Struct):
    applied: int
    skipped: int
