"""The bodies of the admin interface's responses.

Their JSON keys are public, so a field may be added but never renamed or removed.
"""

import datetime as dt
from decimal import Decimal
from enum import StrEnum, auto
from typing import Literal

from msgspec import Struct

from bursa_server.market.inputs.settings import FeeSpec
from bursa_server.market.inputs.values import AccountType
from bursa_server.market.products.records import SpotDay


class AttentionKind(StrEnum):
    """The kinds of problem that need the operator's attention."""

    REFERENCE = auto()
    FINAL_PRICE = auto()
    HALT = auto()
    MARGIN_CALL = auto()
    STORAGE = auto()
    DESCRIPTORS = auto()
    CLOCK = auto()
    FAILURE = auto()
    SETTLEMENT_PRICE = auto()
    SHORTFALL = auto()
    INDEX = auto()
    FUNDING = auto()
    REQUEST_RATE = auto()


class ReviewKind(StrEnum):
    """The kinds of thing that may be a mistake or an abuse, but may also be intended."""

    SELF_TRADE = auto()
    FAR_TRADE = auto()
    NO_COLLATERAL = auto()
    NO_PASSWORD = auto()


class AttentionItem(Struct):
    """A problem that needs the operator's attention.

    `text` completes a sentence that begins with `subject`. `fix` holds the arguments of the `bursa
    admin DIR` command that solves the problem, and is empty if there is no such command.
    """

    kind: AttentionKind
    subject: str
    text: str
    fix: list[str]


class ReviewItem(Struct):
    """Something for the operator to judge. `text` is a sentence, and `fix` is as above."""

    kind: ReviewKind
    text: str
    fix: list[str]


class PendingPrice(Struct):
    """A settlement or final price that has not taken effect yet.

    `is_held` means that the price is too far from the last one to be used unless it is forced.
    `clear` holds the arguments of the `bursa admin DIR` command that discards the price.
    """

    symbol: str
    kind: Literal["settlement", "final"]
    price: Decimal
    # The trading day to which the price applies.
    date: dt.date
    is_held: bool
    text: str
    clear: list[str]


class PlannedSeries(Struct):
    """A series that the operator has scheduled to be listed on a later day."""

    symbol: str
    first_day: dt.date


class LiquidationStatus(Struct):
    """How many accounts are being liquidated, and the totals since this process began to serve."""

    in_progress: int
    started: int
    bankruptcies: int
    insurance_paid: Decimal


class MarketStatus(Struct):
    """The market's time and totals, the problems that need attention, and what is pending."""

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
    # The trading date that contains `time`. It changes at `day_starts`.
    date: dt.date
    day_starts: dt.time
    # The session's named times, such as its open and close. See clock_times.py.
    timetable: dict[str, str]
    insurance_fund: Decimal
    # All fees less all rebates, since the exchange first started.
    fee_income: Decimal
    # These count all accounts, although `attention` lists only those that lack the most.
    margin_calls: int
    short_accounts: int
    shortfall: Decimal
    # This is None if the exchange does not liquidate.
    liquidations: LiquidationStatus | None
    # The perpetual futures whose last funding interval had no sample.
    missed_funding: list[str]
    review: list[ReviewItem] = []
    # This counts all of the day's doubtful trades, although `review` lists only the latest.
    doubtful_trades: int = 0


class ProductRow(Struct):
    """A product's trading hours, margin and fees, and the source of its final price (`final`)."""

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
    margin: str
    fees: dict[str, FeeSpec] | None
    decimals: int


class UnderlyingInputs(Struct):
    """The closing prices and daily spot totals that are recorded for an underlying."""

    closes: dict[dt.date, Decimal]
    spot: dict[dt.date, SpotDay]


class SeriesRow(Struct):
    """A series' phase and prices. `low` and `high` are its price limits."""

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
    mark: Decimal | None
    index: Decimal | None
    funding_rate: Decimal | None
    next_funding: str | None


class UserRow(Struct):
    """A user's permissions and connection state."""

    user: str
    accounts: list[str]
    enabled: bool
    connected: bool
    drop_copy: bool
    cancel_on_disconnect: bool
    open_orders: int
    has_password: bool


class ActivityRow(Struct):
    """What a user has done since the server started. `order_to_trade` is requests for each fill."""

    user: str
    address: str
    rate: int
    requests: int
    rejections: int
    fills: int
    order_to_trade: Decimal | None


class AccountRow(Struct):
    """An account's money. `requirement` is the margin in use, and `open_profit` is unrealized P&L.

    `available` is None if the account has no margin check.
    """

    account: str
    type: AccountType
    collateral: Decimal | None
    balance: Decimal
    requirement: Decimal
    margin_call: bool
    open_profit: Decimal
    max_position: int | None
    equity: Decimal
    available: Decimal | None
    shortfall: Decimal
    fee_tier: str
    maintenance: Decimal | None
    close_only: bool


class PositionRow(Struct):
    """An account's position in a series. `buys` and `sells` are the contracts in live orders."""

    account: str
    symbol: str
    net: int
    buys: int
    sells: int
    open_profit: Decimal
    # See rules.md#position-figures.
    average: Decimal | None
    realized: Decimal
    unrealized: Decimal
    fees: Decimal
    # This is None unless the series is a perpetual future.
    funding: Decimal | None
    liquidation_price: Decimal | None


class SettlementRow(Struct):
    """A settlement price. `basis` explains in words how it was calculated."""

    date: dt.date
    symbol: str
    price: Decimal
    method: str
    volume: int
    open_interest: int
    basis: str


class OrderRow(Struct):
    """A resting order. `shown` is its displayed quantity, and `left` its remaining quantity."""

    side: str
    price: Decimal
    shown: int
    left: int
    ref: int
    user: str
    account: str
    order: int


class ActionResult(Struct):
    """How many actions were applied, and how many were skipped for an already used key."""

    applied: int
    skipped: int
