"""The reports that the exchange sends to a user. Each travels in one SoupBinTCP `S` packet."""

import datetime as dt
from decimal import Decimal

from bursa_protocol.enums import (
    Cause,
    Liquidity,
    OrderState,
    OrderType,
    Reason,
    SelfTrade,
    Side,
    TimeInForce,
)
from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE
from bursa_protocol.message import (
    Message,
    as_money,
    as_optional_average,
    as_optional_money,
    as_optional_price,
    as_price,
    has_fine_form,
)
from bursa_protocol.names import stable_name
from bursa_protocol.units import STANDARD


class BaseReport(Message, frozen=True):
    """The base of every report.

    These fields mean the same in every report that does not describe them itself:

    - `id`: The `id` of the request that this report answers.
    - `order`: The `id` of the `NewOrder` that entered the order.
    - `symbol`: The series or spread.
    - `user`: The user who sent the request or owns the order.
    - `account`: The account.
    - `side`: Whether the order buys or sells.
    - `left`: The number of contracts that are not yet filled.
    - `ref`: The order's anonymous number on the feed.
    - `label`: The label that the user last gave the order.
    - `tif`: The order's time in force.
    - `type`: The order type.
    - `until`: The last day of a good-till-cancelled (`open`) or good-till-date order.
    - `display`: The most contracts that an iceberg order shows.
    - `stop`: The trigger price of a stop order that is still waiting.
    - `touch`: The trigger price of an if-touched order that is still waiting.
    - `reduce_only`: Whether the order may only reduce a position. See rules.md#reduce-only.
    - `post_only`: Whether the order may only add to the book.
    - `stp`: The order's kind of self-trade prevention.
    - `date`: The trading day.
    - `net`: The position in contracts. It is positive if long and negative if short.
    - `multiplier`: The series' contract multiplier.
    - `collateral`: The account's collateral. It is None if the account has no margin check.
    - `balance`: The collateral plus variation margin, funding and insurance payments, less fees.
    - `requirement`: The initial margin that the account needs.
    """

    time: int
    """The time on the market's clock, in nanoseconds since the Unix epoch."""


@has_fine_form
@stable_name("Accepted")
class Accepted(BaseReport, frozen=True, tag=101):
    """Acknowledges a `NewOrder`. It comes before any of the order's fills."""

    id: int
    symbol: str
    side: Side
    qty: int
    """The number of contracts."""
    price_units: int | None
    """The limit price. It is None for a market order. For a market-to-limit (`unpriced`) order, it
    is the price that the order took.
    """
    user: str
    account: str
    ref: int
    """The order's anonymous number on the feed, if the order comes to rest in the book."""
    tif: TimeInForce = TimeInForce.DAY
    type: OrderType = OrderType.LIMIT
    label: str = ""
    until: dt.date | None = None
    display: int | None = None
    stop_units: int | None = None
    touch_units: int | None = None
    reduce_only: bool = False
    post_only: bool = False
    stp: SelfTrade = SelfTrade.ALLOW

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Rejected")
class Rejected(BaseReport, frozen=True, tag=102):
    """Answers a request that was not executed and changed nothing."""

    id: int
    symbol: str
    reason: Reason
    """Why the request was rejected."""
    text: str
    """The cause and the allowed values, for people to read. A later release may reword it, so
    programs should use `reason`.
    """
    user: str
    account: str
    """The account concerned. It is empty if there is none."""
    label: str = ""
    """The request's label or, if it has none, that of the order concerned."""


@has_fine_form
@stable_name("Filled")
class Filled(BaseReport, frozen=True, tag=103):
    """An order traded, in whole or in part.

    If the exchange closed a position, `order` is 0, `user` is empty, and every user of the account
    receives this report. See protocol.md#liquidation.
    """

    order: int
    symbol: str
    qty: int
    """The number of contracts in this trade."""
    price_units: int
    """The trade's price."""
    left: int
    trade: int
    """The trade's number, which is the same in both sides' fills and on the feed. Each partition
    numbers its own trades, so identify a trade by its symbol and number.
    """
    side: Side
    user: str
    account: str
    fee_units: int
    """The fee for this fill. A rebate is negative."""
    label: str = ""
    liquidity: Liquidity | None = None
    """The order's part in the trade, such as maker or taker."""
    filled: int | None = None
    """The number of contracts in all of the order's fills so far."""
    average_units: int | None = None
    """The average price of those fills. It is None in a leg of a spread order."""
    multiplier_units: int | None = None
    spread: str = ""
    """The spread's symbol if this is one leg of a spread order's fill, and otherwise empty. See
    protocol.md#spreads.
    """
    small_contract: bool = False
    """Whether a contract's value is left unrounded. See rules.md#small-contracts."""

    price = as_price()
    fee = as_money()
    average = as_optional_average()
    multiplier = as_optional_price()


@stable_name("Cancelled")
class Cancelled(BaseReport, frozen=True, tag=104):
    """An order ended before it was completely filled."""

    order: int
    symbol: str
    cause: Cause
    """Why the order ended."""
    id: int
    """The `id` of the request that this report answers, or 0 if it answers none."""
    qty: int
    """The number of contracts that were cancelled."""
    user: str
    account: str
    label: str = ""
    by_amendment: bool = False
    """Whether an `Amend` ended the order, by asking for no more than was already filled."""


@stable_name("Duplicate")
class Duplicate(BaseReport, frozen=True, tag=105):
    """Answers a request whose id is not above `last_id`.

    The request was not executed this time. This report says nothing about what happened to an
    earlier request with the same id.
    """

    id: int
    symbol: str
    last_id: int
    """The highest `id` that the user has used for the symbol."""
    user: str


@has_fine_form
@stable_name("Amended")
class Amended(BaseReport, frozen=True, tag=106):
    """Acknowledges an `Amend`, or says that the exchange has cut a resting reduce-only order."""

    id: int
    """The `id` of the request that this report answers, or 0 if it answers none."""
    symbol: str
    order: int
    qty: int
    """The new total quantity, including fills."""
    price_units: int | None
    """The limit price, if the order has one."""
    left: int
    user: str
    account: str
    ref: int
    """The order's number on the feed. It is new if the order lost its time priority."""
    label: str = ""
    until: dt.date | None = None
    """The order's last day. An amendment renews that of a good-till-cancelled (`open`) order."""
    stop_units: int | None = None
    touch_units: int | None = None

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()


@stable_name("Suspended")
class Suspended(BaseReport, frozen=True, tag=107):
    """An order left the book but is still live."""

    order: int
    symbol: str
    cause: Cause
    """Why the order was suspended."""
    id: int
    """The `id` of the request that this report answers, or 0 if it answers none."""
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


@has_fine_form
@stable_name("Converted")
class Converted(BaseReport, frozen=True, tag=110):
    """The remainder of a market order now rests in the book as a limit order."""

    order: int
    symbol: str
    price_units: int
    """The order's new limit price."""
    left: int
    user: str
    account: str
    label: str = ""

    price = as_price()


@stable_name("Done")
class Done(BaseReport, frozen=True, tag=111):
    """Answers `CancelAll` and `Query`, after the reports that they caused."""

    id: int
    symbol: str
    count: int
    """The number of orders that were cancelled, or of items that were reported."""
    user: str


@has_fine_form
@stable_name("OpenOrder")
class OpenOrder(BaseReport, frozen=True, tag=112):
    """One live order, in answer to a query for `orders`."""

    order: int
    symbol: str
    side: Side
    qty: int
    """The total quantity, including fills."""
    price_units: int | None
    """The limit price, if the order has one."""
    left: int
    state: OrderState
    """Whether the order is in the book, suspended, or waiting for its trigger."""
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
    """The average price of the order's fills, if it has any."""
    reduce_only: bool = False
    post_only: bool = False
    stp: SelfTrade = SelfTrade.ALLOW

    price = as_optional_price()
    stop = as_optional_price()
    touch = as_optional_price()
    average = as_optional_average()


@has_fine_form
@stable_name("Position")
class Position(BaseReport, frozen=True, tag=113):
    """An account's position in one series, in answer to a query for `positions`."""

    account: str
    symbol: str
    net: int
    buys: int
    """The number of contracts in live buy orders, not counting reduce-only orders."""
    sells: int
    """The number of contracts in live sell orders, not counting reduce-only orders."""
    cost_units: int | None = None
    """The position's book value. See protocol.md#profit."""
    multiplier_units: int | None = None
    mark_units: int | None = None
    """The mark price. See rules.md#the-mark-price."""
    open_profit_units: int | None = None
    """The variation margin that a settlement at `mark` would pay. It is the unrealized P&L since
    the last settlement, and is what the account's equity counts.
    """
    exact_cost: Decimal | None = None
    """For a small contract, the book value without rounding. Otherwise it is None."""
    average_units: int | None = None
    """The average price at which the contracts were entered. It is None for a flat position. See
    rules.md#position-figures.
    """
    realized_units: int | None = None
    """The gain on the contracts that have been closed, measured from `average`, before fees."""
    unrealized_units: int | None = None
    """The gain on the contracts that are held, from `average` to `mark`. It and `realized` add up
    to `open_profit` plus the variation margin that the position has been paid.
    """
    fees_units: int | None = None
    """The fees that the position's trades have cost."""
    funding_units: int | None = None
    """The funding that the position has received, less what it has paid."""
    liquidation_price_units: int | None = None
    """An estimate of the mark price beyond which the account would be liquidated, if nothing else
    changed. It is None if there is no such price. See rules.md#the-liquidation-price.
    """

    cost = as_optional_money()
    multiplier = as_optional_price()
    mark = as_optional_price()
    open_profit = as_optional_money()
    average = as_optional_average()
    realized = as_optional_money()
    unrealized = as_optional_money()
    fees = as_optional_money()
    funding = as_optional_money()
    liquidation_price = as_optional_price()


@stable_name("Balance")
class Balance(BaseReport, frozen=True, tag=114):
    """An account's money, in answer to a query for `balances`."""

    account: str
    collateral_units: int | None
    balance_units: int
    requirement_units: int
    profit_units: int | None = None
    """All that the account has gained so far, which is its balance less its collateral."""
    open_profit_units: int | None = None
    """The unrealized P&L of all the account's positions, including flat ones. Neither `balance` nor
    `profit` includes it. See rules.md#unrealized-pl.
    """
    max_position: int | None = None
    """The account's position limit, or None if it has none. See rules.md#position-limits."""
    equity_units: int | None = None
    """The balance plus `open_profit`."""
    available_units: int | None = None
    """The margin that is still available for new orders. It is negative if the account is short,
    and None if the account has no margin check. `requirement` is the margin in use.
    """
    maintenance_units: int | None = None
    """The maintenance margin. The account is liquidated if its equity falls below this. It is None
    if the exchange does not liquidate, or the account has no margin check.
    """

    collateral = as_optional_money()
    balance = as_money()
    requirement = as_money()
    profit = as_optional_money()
    open_profit = as_optional_money()
    equity = as_optional_money()
    available = as_optional_money()
    maintenance = as_optional_money()


@stable_name("LastId")
class LastId(BaseReport, frozen=True, tag=115):
    """The user's last request id for one symbol, in answer to a query for `last_ids`."""

    last_id: int
    """The highest `id` that the user has used for the symbol."""
    symbol: str
    """The series or spread. It is empty for the requests that name no symbol."""


@has_fine_form
@stable_name("Variation")
class Variation(BaseReport, frozen=True, tag=116):
    """A position was marked to market at a settlement price.

    Every user of the account receives this report.
    """

    account: str
    symbol: str
    date: dt.date
    net: int
    """The position in contracts. For a final price, it is the position that was closed."""
    price_units: int
    """The settlement price."""
    amount_units: int
    """The variation margin that was added to the balance. After a corrected price, it is only the
    difference.
    """

    price = as_price()
    amount = as_money()


@stable_name("Statement")
class Statement(BaseReport, frozen=True, tag=117):
    """An account after settlement. Every user of the account receives this report."""

    account: str
    date: dt.date
    collateral_units: int | None
    variation_units: int
    """The variation margin since the last statement."""
    fees_units: int
    """The trading fees since the last statement, without `liquidation_fees`."""
    balance_units: int
    requirement_units: int
    funding_units: int = 0
    """The funding that the account has received since the last statement, less what it has paid."""
    liquidation_fees_units: int = 0
    """The liquidation fees that the account has paid since the last statement."""
    insurance_units: int = 0
    """What the insurance fund has paid to the account since the last statement."""

    collateral = as_optional_money()
    variation = as_money()
    fees = as_money()
    balance = as_money()
    requirement = as_money()
    funding = as_money()
    liquidation_fees = as_money()
    insurance = as_money()


@stable_name("MarginCall")
class MarginCall(BaseReport, frozen=True, tag=118):
    """An account's positions need more margin than its balance.

    Every user of the account receives this report.
    """

    account: str
    date: dt.date
    amount_units: int
    """The shortfall."""

    amount = as_money()


@stable_name("SessionEnded")
class SessionEnded(BaseReport, frozen=True, tag=119):
    """The last report of a session."""

    next_session: str
    """The next session, as `YYYYMMDD`. The stream continues there at sequence number 1."""


@stable_name("Product")
class Product(BaseReport, frozen=True, tag=120):
    """A product that this server trades, in answer to a query for `products`.

    It tells a client which partition trades which product.
    """

    root: str
    """The product's short name, with which its symbols start."""
    name: str = ""
    currency: str = DEFAULT_CURRENCY
    timezone: str = DEFAULT_TIMEZONE


@has_fine_form
@stable_name("PositionChanged")
class PositionChanged(BaseReport, frozen=True, tag=121):
    """A position changed without a `Filled` to this user. The report gives the new position.

    This happens when another user of the account trades, when a trade is busted, and when the
    series is adjusted or finally settled.
    """

    account: str
    symbol: str
    net: int
    cost_units: int
    multiplier_units: int
    mark_units: int | None
    fee_units: int = 0
    """The fee that the account paid for this change. It is negative after a bust."""
    formerly: str = ""
    """After an adjustment, the symbol that the position had before. Otherwise it is empty."""
    exact_cost: Decimal | None = None

    cost = as_money()
    multiplier = as_price()
    mark = as_optional_price()
    fee = as_money()


@stable_name("Allowance")
class Allowance(BaseReport, frozen=True, tag=122):
    """The user's own limits, in answer to a query for `limits`."""

    max_requests_per_second: int
    """The user's rate limit, or 0 for no limit."""
    max_open_orders: int
    """The most live orders that the user may have, or 0 for no limit."""
    max_decimals: int = STANDARD.places
    """The most decimals that a price has on this server. It is 8 if some product has fine prices.
    See protocol.md#fine-prices.
    """
    can_relabel: bool = False
    """Whether a request that changes an order may have a `label`. It is false on an older server,
    and on a replicated exchange whose upgrade is not finished.
    """


@has_fine_form
@stable_name("Busted")
class Busted(BaseReport, frozen=True, tag=123):
    """The operator cancelled a trade. See rules.md#trade-busts.

    Each side receives this report, with the values that its `Filled` had. The order stays as it is.
    A `PositionChanged` follows, and only that report changes the position and the fees.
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
    """The fill's fee, which is refunded."""
    label: str
    spread: str = ""

    price = as_price()
    fee = as_money()


@has_fine_form
@stable_name("SpreadFilled")
class SpreadFilled(BaseReport, frozen=True, tag=124):
    """A spread order matched. See protocol.md#spreads.

    It follows one `Filled` for each leg, and only those change the positions and the fees.
    """

    order: int
    symbol: str
    """The spread."""
    qty: int
    """The number of spreads in this match."""
    price_units: int
    """The spread's price, which is `near_price` less `far_price`."""
    left: int
    """The number of spreads that are not yet filled."""
    trade: int
    """The number of the near leg's trade. The far leg's trade has the next number."""
    side: Side
    user: str
    account: str
    fee_units: int
    """The sum of the two legs' fees."""
    label: str
    liquidity: Liquidity
    filled: int
    """The number of spreads in all of the order's fills so far."""
    average_units: int
    """The average price of those fills."""
    near_price_units: int
    """The price of the near leg's trade."""
    far_price_units: int
    """The price of the far leg's trade."""

    price = as_price()
    fee = as_money()
    average = as_optional_average()
    near_price = as_price()
    far_price = as_price()


@has_fine_form
@stable_name("FundingPayment")
class FundingPayment(BaseReport, frozen=True, tag=125):
    """A position in a perpetual future paid or received funding. See rules.md#funding.

    Every user of the account receives this report.
    """

    account: str
    symbol: str
    net: int
    rate: Decimal
    """The funding rate, as a fraction. If it is positive, longs pay shorts."""
    price_units: int
    """The mark price at which the position was valued."""
    amount_units: int
    """What was added to the balance. It is negative if the account paid."""

    price = as_price()
    amount = as_money()


@stable_name("Liquidation")
class Liquidation(BaseReport, frozen=True, tag=126):
    """The exchange has begun to liquidate an account. See protocol.md#liquidation.

    Every user of the account receives this report. It changes no order, position or balance.
    """

    account: str
    equity_units: int
    """The balance plus the unrealized P&L."""
    maintenance_units: int
    """The maintenance margin, which is more than `equity`."""

    equity = as_money()
    maintenance = as_money()


@stable_name("InsurancePayment")
class InsurancePayment(BaseReport, frozen=True, tag=127):
    """The insurance fund brought a bankrupt account's equity to zero. See rules.md#bankruptcy.

    Every user of the account receives this report.
    """

    account: str
    amount_units: int
    """What was added to the balance."""

    amount = as_money()


@stable_name("AccountReset")
class AccountReset(BaseReport, frozen=True, tag=128):
    """The operator reset an account. See rules.md#resetting-an-account.

    It follows the reports that ended the orders and positions. Every user of that account receives
    it, and so does every user of the account that took them over.
    """

    account: str
    amount_units: int
    """What was added to the balance, apart from any change of collateral."""
    reset: str
    """The account that was reset."""

    amount = as_money()


@stable_name("Fees")
class Fees(BaseReport, frozen=True, tag=129):
    """What an account pays for trading a series, in answer to a query for `fees`."""

    account: str
    symbol: str
    maker: Decimal
    """The fee for one contract of a resting order. A rebate is negative."""
    maker_is_rate: bool
    """Whether `maker` is a fraction of the contract's value. Otherwise it is money."""
    taker: Decimal
    """The fee for one contract of an incoming order, or in an auction."""
    taker_is_rate: bool
    """Whether `taker` is a fraction of the contract's value. Otherwise it is money."""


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
    | FundingPayment
    | Liquidation
    | InsurancePayment
    | AccountReset
    | Fees
)
