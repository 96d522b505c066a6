"""The stored form of the market's state. Fields may be appended, with defaults.

Money is text, since a sum may outgrow MessagePack's 64 bits.
"""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_protocol.enums import OrderType, SelfTrade, TimeInForce
from bursa_server.market.records import Listing, Result, SpotDay
from bursa_server.market.settings import CalendarSpec, Product, Settings, UserSpec
from bursa_server.market.values import AccountType


class OrderImage(msgspec.Struct, array_like=True, gc=False):
    id: int
    account: str
    buys: bool
    qty: int
    left: int
    price: int
    type: OrderType
    tif: TimeInForce
    stp: SelfTrade
    post_only: bool
    until: int
    display: int
    shown: int
    trigger: int
    is_stop: bool
    ref: int
    rank: int
    touched: int


class DeskImage(msgspec.Struct):
    user: str
    last_id: int
    orders: list[OrderImage]


class PositionImage(msgspec.Struct):
    account: str
    net: int
    cost: str
    bought: int
    sold: int


class TapeImage(msgspec.Struct):
    volume: int
    open: int
    high: int
    low: int
    last: int
    recent: list[tuple[int, int, int]]


class SeriesImage(msgspec.Struct):
    listing: Listing
    product: Product
    last_ref: int
    indicative: tuple[int, int, int]
    tape: TapeImage
    positions: list[PositionImage]
    desks: list[DeskImage]
    # The refs of the orders in the book: bids, then offers, each in priority order.
    queue: list[int]


class AccountImage(msgspec.Struct):
    name: str
    type: AccountType
    checked: bool
    collateral: str
    balance: str
    variation: str
    fees: str
    called: bool
    # In the order in which they get the account's reports.
    users: list[str]


class UserImage(msgspec.Struct):
    name: str
    spec: UserSpec
    enabled: bool
    last_id: int


class UnderlyingImage(msgspec.Struct):
    closes: list[tuple[dt.date, Decimal]]
    spot: list[tuple[dt.date, SpotDay]]
    notional: str


class MarketImage(msgspec.Struct):
    settings: Settings
    calendar: CalendarSpec
    now: int
    day: dt.date
    stated_on: dt.date
    last_trade: int
    retired: list[tuple[str, dt.date, dt.date]]
    underlyings: dict[str, UnderlyingImage]
    rates: list[tuple[dt.date, Decimal]]
    results: list[Result]
    keys: list[str]
    accounts: list[AccountImage]
    users: list[UserImage]
    series: list[SeriesImage]
