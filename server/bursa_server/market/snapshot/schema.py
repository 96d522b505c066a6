"""The stored form of the market's state. A field may be appended if it has a default.

A struct with `array_like` is stored by position, and any other by its fields' names. Money is
stored as text, because a sum may outgrow MessagePack's 64 bits. A field whose values are always
above 0 stores None as 0. The price of an order or a trade may be any number, so there the order's
type and the tape's recent trades say whether there is a price.
"""

import datetime as dt
from decimal import Decimal
from typing import TYPE_CHECKING, Final

import msgspec

from bursa_protocol.enums import OrderType, Phase, SelfTrade, TimeInForce
from bursa_protocol.marketdata import Settlement
from bursa_protocol.message import with_fine_forms
from bursa_protocol.names import stable_name
from bursa_protocol.order_terms import ORDER_TERMS
from bursa_server.market.inputs.actions import SetLimits
from bursa_server.market.inputs.settings import CalendarSpec, ProductSpec, Settings, UserSpec
from bursa_server.market.inputs.values import DEFAULT_TIER, AccountType
from bursa_server.market.jobs.step_kind import StepKind
from bursa_server.market.products.records import (
    ClosingQuotes,
    SettlementResult,
    Split,
    SpotDay,
    SpreadLeg,
)

if TYPE_CHECKING:
    AnySettlement = Settlement
else:
    AnySettlement = with_fine_forms(Settlement)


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
    # The date as an ordinal number.
    until: int
    display: int
    displayed: int
    trigger: int
    is_stop: bool
    ref: int
    rank: int
    changed_at: int
    label: str = ""
    # This is empty if the order has no fills, or had them under a release that did not sum them.
    turnover: str = ""
    reduce_only: bool = False
    reserved_distance: int = 0


# The order terms from `reduce_only` on are copied by their names, so a new term needs only a field
# of the same name at the end of `OrderSnapshot`. The earlier terms are converted one by one.
_TERM_NAMES: Final = [term.name for term in ORDER_TERMS]
COPIED_TERMS: Final = _TERM_NAMES[_TERM_NAMES.index("reduce_only") :]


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
    # The position's figures. `average` is None if they were not kept.
    average: int | None = None
    variation_margin: str = "0"
    fees: str = "0"
    funding: str = "0"


@stable_name("DealImage")
class TradeSnapshot(msgspec.Struct, array_like=True, gc=False):
    trade: int
    qty: int
    price: int
    fee: int
    is_busted: bool
    # Each side has the account, the user, the order's id and its encoded label.
    buy: tuple[str, str, int, bytes]
    sell: tuple[str, str, int, bytes]
    is_in_window: bool = False
    leg: SpreadLeg | None = None
    # The buyer's and the seller's whole fees, unless both paid `fee` for each contract.
    fees: tuple[str, str] | None = None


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
    trades: list[TradeSnapshot] = msgspec.field(name="deals", default_factory=list)
    # The summary of the trades before those in `trades`. If it is None, that is all of them.
    older: TradeSummarySnapshot | None = None
    window_volume: int = 0
    window_turnover: str = "0"
    # The price of the last trade between two accounts in `older`. None stands for its last price.
    older_between_accounts: int | None = None


@stable_name("PerpetualImage")
class PerpetualSnapshot(msgspec.Struct):
    first_index: int | None
    next_funding: int
    samples: int
    premium_sum: str
    missed_funding: bool


@stable_name("ListingImage")
class ListingSnapshot(msgspec.Struct):
    """A series' terms. `stage`, `closed_on`, `halted` and `reopens_at` make its `Stage`."""

    symbol: str
    root: str
    expiry: dt.date
    last_day: dt.date
    multiplier: int
    adjustments: int
    # The phase that the series would be in if it were neither halted nor reopening.
    stage: Phase
    closed_on: dt.date | None
    halted: bool
    reopens_at: int
    reference: int
    settlement: int
    is_new: bool = msgspec.field(name="new")
    manual_reference: int
    manual_settlement: int
    manual_limits: SetLimits | None
    final_price: int
    history: list[AnySettlement]
    moved_to: dt.date | None = None
    splits: int = 0
    pinned_reference: int = 0
    closing_quotes: ClosingQuotes | None = None
    settlement_forced: bool = False
    final_forced: bool = False
    settled_on: dt.date | None = None
    # For a small contract, the parts of a cent in which its positions' costs are counted.
    per_cent: int = 0
    has_traded: bool | None = None
    index: Decimal | None = None
    perpetual: PerpetualSnapshot | None = None


@stable_name("SeriesImage")
class SeriesSnapshot(msgspec.Struct):
    listing: ListingSnapshot
    product: ProductSpec
    last_ref: int
    indicative: tuple[int, int, int]
    tape: TapeSnapshot
    positions: list[PositionSnapshot]
    user_orders: list[UserOrdersSnapshot] = msgspec.field(name="desks")
    # The refs of the orders in the book: bids, then offers, each in priority order.
    queue: list[int]


@stable_name("SpreadImage")
class SpreadSnapshot(msgspec.Struct):
    near: str
    far: str
    tape: TapeSnapshot
    user_orders: list[UserOrdersSnapshot] = msgspec.field(name="blotters")
    queue: list[int]


@stable_name("AccountImage")
class AccountSnapshot(msgspec.Struct):
    name: str
    type: AccountType
    is_margined: bool = msgspec.field(name="checked")
    collateral: str
    balance: str
    variation_margin: str = msgspec.field(name="variation")
    fees: str
    has_margin_call: bool = msgspec.field(name="called")
    # The users are in the order in which they get the account's reports.
    users: list[str]
    max_position: int | None = None
    fee_tier: str = DEFAULT_TIER
    funding: str = "0"
    liquidation_fees: str = "0"
    insurance: str = "0"
    reset_after_trade: int = 0
    close_only: bool = False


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
    index: Decimal | None = None


@stable_name("StepJobImage")
class StepJobSnapshot(msgspec.Struct, tag="step"):
    kind: StepKind
    name: str


@stable_name("OrderExpiryJobImage")
class OrderExpiryJobSnapshot(msgspec.Struct, tag="order_expiry"):
    symbol: str
    next_day: dt.date


@stable_name("MarkJobImage")
class MarkJobSnapshot(msgspec.Struct, tag="mark"):
    # In this job and in those below, these are the accounts that are still to be visited.
    accounts: list[str]
    day: dt.date
    result: SettlementResult
    closed_at: int | None


@stable_name("CloseOutJobImage")
class CloseOutJobSnapshot(msgspec.Struct, tag="close_out"):
    accounts: list[str]
    day: dt.date
    symbol: str


@stable_name("StatementJobImage")
class StatementJobSnapshot(msgspec.Struct, tag="statement"):
    accounts: list[str]
    day: dt.date
    marks: dict[str, int]
    variation: str = "0"
    fees: str = "0"
    funding: str = "0"
    liquidation_fees: str = "0"
    insurance: str = "0"


@stable_name("FundingJobImage")
class FundingJobSnapshot(msgspec.Struct, tag="funding"):
    accounts: list[str]
    symbol: str
    rate: int
    price: int


@stable_name("LiquidationJobImage")
class LiquidationJobSnapshot(msgspec.Struct, tag="liquidation"):
    to_review: list[str]
    candidates: list[str]
    due: list[str]
    bankrupt: str | None
    symbol: str | None
    longs: dict[str, list[str]]
    shorts: dict[str, list[str]]


JobSnapshot = (
    StepJobSnapshot
    | OrderExpiryJobSnapshot
    | MarkJobSnapshot
    | CloseOutJobSnapshot
    | StatementJobSnapshot
    | FundingJobSnapshot
    | LiquidationJobSnapshot
)


@stable_name("WatchlistImage")
class WatchlistSnapshot(msgspec.Struct):
    """The bounds are stored too, because the number of units in a check depends on them."""

    check_time: int
    changed: list[str]
    at_risk: dict[str, bool]
    bounds: dict[str, list[tuple[str, int, int]]]


@stable_name("MarketImage")
class MarketSnapshot(msgspec.Struct):
    settings: Settings
    calendar: CalendarSpec
    now: int
    day: dt.date
    last_statement_day: dt.date = msgspec.field(name="stated_on")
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
    jobs: list[JobSnapshot] = []
    # The fee income is None if it was not kept, because it then follows from the balances.
    fee_income: str | None = None
    insurance_gain: str = "0"
    # This is None unless the exchange liquidates.
    watchlist: WatchlistSnapshot | None = None
