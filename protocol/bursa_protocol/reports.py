"""The reports that the exchange sends to a user. Each travels in one SoupBinTCP `S` packet."""

import datetime as dt

from bursa_protocol.enums import Cause, Liquidity, OrderState, OrderType, Reason, Side, TimeInForce
from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE
from bursa_protocol.message import (
    Message,
    as_money,
    as_optional_average,
    as_optional_money,
    as_optional_price,
    as_price,
)
from bursa_protocol.names import stable_name


class BaseReport(Message, frozen=True):
    """`time` is the market's time, in nanoseconds since the Unix epoch."""

    time: int


@stable_name("Accepted")
class Accepted(BaseReport, frozen=True, tag=101):
    """Acknowledges a `NewOrder`. `ref` identifies the order on the feed if it comes to rest."""

    id: int
    symbol: str
    side: Side
    qty: int
    price_units: int | None
    user: str
    account: str
    ref: int
    tif: TimeInForce = TimeInForce.DAY
    type: OrderType = OrderType.LIMIT
    label: str = ""
    until: dt.date | None = None
    display: int | None = None
    stop_units: int | None = None
    touch_units: int | None = None
    reduce_only: bool = False

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Rejected")
class Rejected(BaseReport, frozen=True, tag=102):
    """Answers a request that was not executed.

    Programs should use `reason`, because `text` may change.
    """

    id: int
    symbol: str
    reason: Reason
    text: str
    user: str
    account: str
    label: str = ""


@stable_name("Filled")
class Filled(BaseReport, frozen=True, tag=103):
    """An order traded `qty` at `price`, and has `left` contracts still to fill.

    `filled` and `average` cover all the order's fills so far. If `spread` is set, this is one leg
    of a match of an order in that spread, and it has no `average`.
    """

    order: int
    symbol: str
    qty: int
    price_units: int
    left: int
    trade: int
    side: Side
    user: str
    account: str
    fee_units: int
    label: str = ""
    liquidity: Liquidity | None = None
    filled: int | None = None
    average_units: int | None = None
    multiplier_units: int | None = None
    spread: str = ""

    price = as_price()
    fee = as_money()
    average = as_optional_average()
    multiplier = as_optional_price()


@stable_name("Cancelled")
class Cancelled(BaseReport, frozen=True, tag=104):
    """An order ended with `qty` unfilled. It answers request `id`, unless that is 0."""

    order: int
    symbol: str
    cause: Cause
    id: int
    qty: int
    user: str
    account: str
    label: str = ""


@stable_name("Duplicate")
class Duplicate(BaseReport, frozen=True, tag=105):
    """Answers a request whose id is not above `last_id`. The request was not executed again."""

    id: int
    symbol: str
    last_id: int
    user: str


@stable_name("Amended")
class Amended(BaseReport, frozen=True, tag=106):
    """Acknowledges an `Amend`. If the order lost its time priority, `ref` is new."""

    id: int
    symbol: str
    order: int
    qty: int
    price_units: int | None
    left: int
    user: str
    account: str
    ref: int
    label: str = ""
    until: dt.date | None = None
    stop_units: int | None = None
    touch_units: int | None = None

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Suspended")
class Suspended(BaseReport, frozen=True, tag=107):
    """An order left the book but is still live. It answers request `id`, unless that is 0."""

    order: int
    symbol: str
    cause: Cause
    id: int
    user: str
    account: str
    label: str = ""


@stable_name("Resumed")
class Resumed(BaseReport, frozen=True, tag=108):
    """Acknowledges a `Resume`. The order enters the market again with a new `ref`."""

    id: int
    symbol: str
    order: int
    user: str
    account: str
    ref: int
    label: str = ""


@stable_name("Triggered")
class Triggered(BaseReport, frozen=True, tag=109):
    """A stop or if-touched order was triggered, and now enters the market."""

    order: int
    symbol: str
    user: str
    account: str
    ref: int
    label: str = ""


@stable_name("Converted")
class Converted(BaseReport, frozen=True, tag=110):
    """The remainder of a market order now rests as a limit order at `price`."""

    order: int
    symbol: str
    price_units: int
    left: int
    user: str
    account: str
    label: str = ""

    price = as_price()


@stable_name("Done")
class Done(BaseReport, frozen=True, tag=111):
    """Answers `CancelAll` and `Query`, after the `count` reports that they caused."""

    id: int
    symbol: str
    count: int
    user: str


@stable_name("OpenOrder")
class OpenOrder(BaseReport, frozen=True, tag=112):
    """One live order, in answer to a query. `left` is the quantity still to fill."""

    order: int
    symbol: str
    side: Side
    qty: int
    price_units: int | None
    left: int
    state: OrderState
    user: str
    account: str
    ref: int
    tif: TimeInForce
    type: OrderType
    until: dt.date | None
    display: int | None
    stop_units: int | None
    touch_units: int | None
    label: str = ""
    average_units: int | None = None
    reduce_only: bool = False

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()
    average = as_optional_average()


@stable_name("Position")
class Position(BaseReport, frozen=True, tag=113):
    """An account's position in one series, in answer to a query.

    `net` is positive if it is long. `buys` and `sells` are the contracts in live orders. `cost` is
    its book value, and `mark` is the series' mark price. `open_profit` is the unrealized P&L, which
    is the variation margin that a settlement at `mark` would pay.
    """

    account: str
    symbol: str
    net: int
    buys: int
    sells: int
    cost_units: int | None = None
    multiplier_units: int | None = None
    mark_units: int | None = None
    open_profit_units: int | None = None

    cost = as_optional_money()
    multiplier = as_optional_price()
    mark = as_optional_price()
    open_profit = as_optional_money()


@stable_name("Balance")
class Balance(BaseReport, frozen=True, tag=114):
    """An account's money, in answer to a query.

    `collateral` is None for an account that has no margin check, and `requirement` is the initial
    margin. `profit` is all variation margin so far, less all fees. It does not include
    `open_profit`, the unrealized P&L.
    """

    account: str
    collateral_units: int | None
    balance_units: int
    requirement_units: int
    profit_units: int | None = None
    open_profit_units: int | None = None
    max_position: int | None = None

    collateral = as_optional_money()
    balance = as_money()
    requirement = as_money()
    profit = as_optional_money()
    open_profit = as_optional_money()


@stable_name("LastId")
class LastId(BaseReport, frozen=True, tag=115):
    """The last request id that the user sent for a symbol, in answer to a query."""

    last_id: int
    symbol: str


@stable_name("Variation")
class Variation(BaseReport, frozen=True, tag=116):
    """A position was marked to market. `amount` is the variation margin that was paid."""

    account: str
    symbol: str
    date: dt.date
    net: int
    price_units: int
    amount_units: int

    price = as_price()
    amount = as_money()


@stable_name("Statement")
class Statement(BaseReport, frozen=True, tag=117):
    """An account after settlement.

    `variation` is the variation margin, and it and `fees` cover the time since the last statement.
    `requirement` is the initial margin.
    """

    account: str
    date: dt.date
    collateral_units: int | None
    variation_units: int
    fees_units: int
    balance_units: int
    requirement_units: int

    collateral = as_optional_money()
    variation = as_money()
    fees = as_money()
    balance = as_money()
    requirement = as_money()


@stable_name("MarginCall")
class MarginCall(BaseReport, frozen=True, tag=118):
    """The account's positions need `amount` more than its balance."""

    account: str
    date: dt.date
    amount_units: int

    amount = as_money()


@stable_name("SessionEnded")
class SessionEnded(BaseReport, frozen=True, tag=119):
    """The last report of a session. The stream continues at sequence 1 of `next_session`."""

    next_session: str


@stable_name("Product")
class Product(BaseReport, frozen=True, tag=120):
    """A product that this server trades, in answer to a query. Its symbols start with `root`."""

    root: str
    name: str = ""
    currency: str = DEFAULT_CURRENCY
    timezone: str = DEFAULT_TIMEZONE


@stable_name("PositionChanged")
class PositionChanged(BaseReport, frozen=True, tag=121):
    """A position changed without a `Filled` to this user. The fields are as in `Position`.

    `fee` was charged for the change. After an adjustment, `formerly` is the series' old symbol.
    """

    account: str
    symbol: str
    net: int
    cost_units: int
    multiplier_units: int
    mark_units: int | None
    fee_units: int = 0
    formerly: str = ""

    cost = as_money()
    multiplier = as_price()
    mark = as_optional_price()
    fee = as_money()


@stable_name("Allowance")
class Allowance(BaseReport, frozen=True, tag=122):
    """The user's own limits, in answer to a query. A limit of 0 means that there is none."""

    max_requests_per_second: int
    max_open_orders: int


@stable_name("Busted")
class Busted(BaseReport, frozen=True, tag=123):
    """The operator cancelled the order's fill in `trade`, and refunded its `fee`.

    The order stays as it is. A `PositionChanged` follows, with the new position and the refund.
    """

    order: int
    symbol: str
    qty: int
    price_units: int
    trade: int
    side: Side
    user: str
    account: str
    fee_units: int
    label: str
    spread: str = ""

    price = as_price()
    fee = as_money()


@stable_name("SpreadFilled")
class SpreadFilled(BaseReport, frozen=True, tag=124):
    """A spread order matched. It follows one `Filled` for each leg, and those change the positions.

    `trade` is the number of the near leg's trade, and the far leg's is the next. `fee` is the sum
    of both legs' fees.
    """

    order: int
    symbol: str
    qty: int
    price_units: int
    left: int
    trade: int
    side: Side
    user: str
    account: str
    fee_units: int
    label: str
    liquidity: Liquidity
    filled: int
    average_units: int
    near_price_units: int
    far_price_units: int

    price = as_price()
    fee = as_money()
    average = as_optional_average()
    near_price = as_price()
    far_price = as_price()


Report = (
    Accepted
    | Rejected
    | Filled
    | Cancelled
    | Duplicate
    | Amended
    | Suspended
    | Resumed
    | Triggered
    | Converted
    | Done
    | OpenOrder
    | Position
    | Balance
    | LastId
    | Variation
    | Statement
    | MarginCall
    | SessionEnded
    | Product
    | PositionChanged
    | Allowance
    | Busted
    | SpreadFilled
)
