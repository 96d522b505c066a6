"""The stored form of the market's state. Fields may be appended, with defaults.

Money is text, since a sum may outgrow MessagePack's 64 bits. A field that only ever holds numbers
above 0 stores None as 0. An order's price and the tape's may be any number, so there the order's
type and the tape's recent trades say whether there is one.
"""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_protocol.enums import OrderType, Phase, SelfTrade, TimeInForce
from bursa_protocol.marketdata import Settlement
from bursa_protocol.names import stable_name
from bursa_server.market.inputs.actions import SetLimits
from bursa_server.market.inputs.settings import CalendarSpec, ProductSpec, Settings, UserSpec
from bursa_server.market.inputs.values import AccountType
from bursa_server.market.products.records import (
    ClosingQuotes,
    SettlementResult,
    Split,
    SpotDay,
    SpreadLeg,
)


@stable_name("OrderImage")
class OrderSnapshot(msgspec.Struct, array_like=True, gc=False):
    id: int
    account: str
    is_buy: bool
    qty: int
    remaining: int
    price: int
    type: OrderType
    tif: TimeInForce
    stp: SelfTrade
    post_only: bool
    # A date's ordinal.
    until: int
    display: int
    displayed: int
    trigger: int
    is_stop: bool
    ref: int
    rank: int
    changed_at: int
    label: str = ""
    # Empty if it has no fills, or had them under a release that did not sum them.
    turnover: str = ""
    reduce_only: bool = False


@stable_name("BlotterImage")
class UserOrdersSnapshot(msgspec.Struct):
    user: str
    last_id: int
    orders: list[OrderSnapshot]


@stable_name("PositionImage")
class PositionSnapshot(msgspec.Struct):
    account: str
    net: int
    cost: str
    bought: int
    sold: int


@stable_name("DealImage")
class TradeSnapshot(msgspec.Struct, array_like=True, gc=False):
    trade: int
    qty: int
    price: int
    fee: int
    is_busted: bool
    # The account, the user, the order's id and its packed label.
    buy: tuple[str, str, int, bytes]
    sell: tuple[str, str, int, bytes]
    is_in_window: bool = False
    leg: SpreadLeg | None = None


@stable_name("SummaryImage")
class TradeSummarySnapshot(msgspec.Struct):
    volume: int
    open: int
    high: int
    low: int
    last: int
    recent: list[tuple[int, int, int]]


@stable_name("TapeImage")
class TapeSnapshot(TradeSummarySnapshot):
    deals: list[TradeSnapshot] = []
    # Of the trades before `deals`. Without it, that is all of them.
    older: TradeSummarySnapshot | None = None
    window_volume: int = 0
    window_turnover: str = "0"


@stable_name("ListingImage")
class ListingSnapshot(msgspec.Struct):
    """`stage`, `closed_on`, `halted` and `reopens_at` together make one `Stage`."""

    symbol: str
    root: str
    expiry: dt.date
    last_day: dt.date
    multiplier: int
    adjustments: int
    # The phase that it would be in, were it not halted or reopening.
    stage: Phase
    closed_on: dt.date | None
    halted: bool
    reopens_at: int
    reference: int
    settlement: int
    new: bool
    manual_reference: int
    manual_settlement: int
    manual_limits: SetLimits | None
    final_price: int
    history: list[Settlement]
    moved_to: dt.date | None = None
    splits: int = 0
    pinned_reference: int = 0
    closing_quotes: ClosingQuotes | None = None
    settlement_forced: bool = False
    final_forced: bool = False
    settled_on: dt.date | None = None


@stable_name("SeriesImage")
class SeriesSnapshot(msgspec.Struct):
    listing: ListingSnapshot
    product: ProductSpec
    last_ref: int
    indicative: tuple[int, int, int]
    tape: TapeSnapshot
    positions: list[PositionSnapshot]
    blotters: list[UserOrdersSnapshot] = msgspec.field(name="desks")
    # The refs of the orders in the book: bids, then offers, each in priority order.
    queue: list[int]


@stable_name("SpreadImage")
class SpreadSnapshot(msgspec.Struct):
    near: str
    far: str
    tape: TapeSnapshot
    blotters: list[UserOrdersSnapshot]
    queue: list[int]


@stable_name("AccountImage")
class AccountSnapshot(msgspec.Struct):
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
    max_position: int | None = None


@stable_name("UserImage")
class UserSnapshot(msgspec.Struct):
    name: str
    spec: UserSpec
    enabled: bool
    last_id: int


@stable_name("UnderlyingImage")
class UnderlyingSnapshot(msgspec.Struct):
    closes: list[tuple[dt.date, Decimal]]
    spot: list[tuple[dt.date, SpotDay]]
    notional: str
    splits: list[Split] = []


@stable_name("MarketImage")
class MarketSnapshot(msgspec.Struct):
    settings: Settings
    calendar: CalendarSpec
    now: int
    day: dt.date
    stated_on: dt.date
    last_trade: int
    retired: list[tuple[str, dt.date, dt.date]]
    underlyings: dict[str, UnderlyingSnapshot]
    rates: list[tuple[dt.date, Decimal]]
    results: list[SettlementResult]
    keys: list[str]
    accounts: list[AccountSnapshot]
    users: list[UserSnapshot]
    series: list[SeriesSnapshot]
    correctable: list[SeriesSnapshot] = []
    planned: list[tuple[str, dt.date, dt.date]] = []
    spreads: list[SpreadSnapshot] = []
