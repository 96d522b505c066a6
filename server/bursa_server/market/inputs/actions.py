"""The actions that an operator can take. Scripts, the admin interface and the journal share them.

Each action's tag is its `do` in a script. See actions.md#operator-actions.
"""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Final, Literal

from msgspec import Meta

from bursa_protocol.names import stable_name
from bursa_protocol.units import MAX_INT
from bursa_server.market.inputs.settings import Accounts, PasswordHash
from bursa_server.market.inputs.values import (
    AccountName,
    AccountType,
    Count,
    FeeTier,
    NewsText,
    Root,
    Spec,
    SymbolName,
    UserName,
    check_date,
    check_money,
    check_number,
    check_price,
)

MAX_CONTESTANTS: Final = 2_000

SpotTrades = tuple[tuple[Decimal, Annotated[int, Meta(ge=1, le=10**12)]], ...]


class _Action(Spec, frozen=True, tag_field="do"):
    """The base of every action.

    These fields mean the same in every action that does not describe them itself:

    - `root`: The product.
    - `date`: The day to which the figures belong. The default is today.
    - `force`: Accepts a price that looks like a mistake. See rules.md#price-sanity-check.
    - `user`: The user's name.
    """


class _SeriesAction(_Action, frozen=True):
    symbol: SymbolName
    """The series."""


class _PriceAction(_SeriesAction, frozen=True):
    price: Decimal
    """The price to set."""

    def __post_init__(self) -> None:
        check_price("price", self.price)


@stable_name("SetReference")
class SetReference(_PriceAction, frozen=True, tag="reference"):
    """Sets the reference price, from which the price limits are measured, until the next close."""


@stable_name("SetSettlementPrice")
class SetSettlementPrice(_PriceAction, frozen=True, tag="settlement_price"):
    """Sets the daily settlement price of the coming close, or corrects that of the last close."""

    force: bool = False
    date: dt.date | None = None
    """The date of the close. The default is this session's close. Until the next open, the last
    close's date corrects that close's price, and the difference is paid.
    """

    def __post_init__(self) -> None:
        check_price("price", self.price)
        check_date("date", self.date)


@stable_name("SetFinalPrice")
class SetFinalPrice(_PriceAction, frozen=True, tag="final_price"):
    """Sets or corrects a series' final settlement price.

    A share future's price is rounded to the tick. See rules.md#correcting-a-final-price.
    """

    force: bool = False


@stable_name("ClearPrice")
class ClearPrice(_SeriesAction, frozen=True, tag="clear_price"):
    """Clears the settlement prices that are pending in a series. See rules.md#pending-prices."""

    only: Literal["settlement", "final"] | None = None
    """Clears only the daily settlement price, or only the final price."""


@stable_name("SetLimits")
class SetLimits(_SeriesAction, frozen=True, tag="limits"):
    """Changes or lifts the daily price limits until the next close.

    `symbol` may also be a product's root, for all of its series. Give exactly one of `points`,
    `percent` and `lift`.
    """

    points: Decimal | None = None
    """The limits, as a distance on either side of the reference price."""
    percent: Decimal | None = None
    """The limits, as a percentage of the reference price."""
    lift: bool = False
    """Removes the limits."""

    def __post_init__(self) -> None:
        check_price("points", self.points)
        check_number("percent", self.percent, maximum=1000)
        if (self.points is not None) + (self.percent is not None) + self.lift != 1:
            raise ValueError("give exactly one of points, percent and lift")


@stable_name("Halt")
class Halt(_SeriesAction, frozen=True, tag="halt"):
    """Halts trading in a series until it is reopened."""


@stable_name("Reopen")
class Reopen(_SeriesAction, frozen=True, tag="reopen"):
    """Ends a halt with an auction call and an auction."""

    seconds: Annotated[int, Meta(ge=0, le=86_400)] | None = None
    """The length of the call. With 0, the auction runs at once. The default is the market's
    `reopening_minutes`.
    """


@stable_name("ListSeries")
class ListSeries(_SeriesAction, frozen=True, tag="list"):
    """Lists an extra series."""

    first_day: dt.date | None = None
    """The day on which to list it. The default is to list it at once. Until that day, you can
    change the day by giving the action again.
    """

    def __post_init__(self) -> None:
        check_date("first_day", self.first_day)


@stable_name("MoveLastTradingDay")
class MoveLastTradingDay(_SeriesAction, frozen=True, tag="last_trading_day"):
    """Moves a series' last trading day."""

    date: dt.date
    """The new last trading day."""

    def __post_init__(self) -> None:
        check_date("date", self.date)


class _DayAction(_Action, frozen=True):
    date: dt.date
    """The day."""

    def __post_init__(self) -> None:
        check_date("date", self.date)


@stable_name("AddHoliday")
class AddHoliday(_DayAction, frozen=True, tag="holiday"):
    """Closes the market for one day."""


@stable_name("CancelHoliday")
class CancelHoliday(_DayAction, frozen=True, tag="cancel_holiday"):
    """Makes a future holiday a trading day again."""


@stable_name("Bust")
class Bust(_Action, frozen=True, tag="bust"):
    """Cancels a trade. See rules.md#trade-busts."""

    trade: Annotated[int, Meta(ge=1, le=MAX_INT)]
    """The trade's number."""


@stable_name("Adjust")
class Adjust(_Action, frozen=True, tag="adjust"):
    """Adjusts a share future for a corporate action. The product must be closed."""

    root: Root
    ratio: Decimal
    """The factor by which prices are multiplied, such as 0.5 for a two-for-one split."""

    def __post_init__(self) -> None:
        check_number("ratio", self.ratio, maximum=10_000)


@stable_name("RecordClose")
class RecordClose(_Action, frozen=True, tag="underlying"):
    """Records the closing price of a product's underlying."""

    root: Root
    price: Decimal
    """The closing price, or the central bank's exchange rate."""
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_number("price", self.price)
        check_date("date", self.date)


@stable_name("SetIndex")
class SetIndex(_Action, frozen=True, tag="index"):
    """Sets a product's index price, which can hold its mark price. See rules.md#the-mark-price."""

    root: Root
    price: Decimal
    """The underlying's current price. It may have 8 decimals, or 12 if the prices are fine."""

    def __post_init__(self) -> None:
        check_number("price", self.price)


@stable_name("PublishNews")
class PublishNews(_Action, frozen=True, tag="news"):
    """Publishes news about a product, and tells simulated traders what it means.

    Only `text` is public. The other fields need simulated traders. See backtests.md#scenarios.
    """

    root: Root
    text: NewsText = ""
    """The text to publish on the feed. Without it, nothing is published."""
    move_percent: Decimal | None = None
    """The jump in the product's fair value, as a percentage. A fall is negative."""
    volatility: Decimal | None = None
    """The factor by which the volatility is multiplied for `seconds`."""
    withdraw_makers: bool = False
    """Makes the market makers cancel their quotes, and stay away for `seconds`."""
    seconds: Annotated[int, Meta(ge=1, le=31 * 86_400)] | None = None
    """How long `volatility` and `withdraw_makers` last."""

    def __post_init__(self) -> None:
        check_number("move_percent", self.move_percent, above=-100, maximum=1000)
        check_number("volatility", self.volatility, maximum=100)
        if (self.volatility is not None or self.withdraw_makers) != (self.seconds is not None):
            raise ValueError("give seconds with volatility or withdraw_makers, and not otherwise")
        if not self.text and not self.moves_traders():
            raise ValueError("give text, move_percent, volatility or withdraw_makers")

    def moves_traders(self) -> bool:
        return self.move_percent is not None or self.seconds is not None


@stable_name("RecordSpotTrades")
class RecordSpotTrades(_Action, frozen=True, tag="spot_trades"):
    """Records all of one day's spot trades in a product's underlying share."""

    root: Root
    trades: SpotTrades
    """The trades, as `[[price, shares], ...]`. An empty list records that there were none."""
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_date("date", self.date)
        for price, _ in self.trades:
            check_number("price", price)


@stable_name("RecordRate")
class RecordRate(_Action, frozen=True, tag="rate"):
    """Records the central bank's interest rate."""

    percent: Decimal
    """The yearly rate, as a percentage."""
    date: dt.date | None = None
    """The day from which the rate applies. The default is today."""

    def __post_init__(self) -> None:
        check_number("percent", self.percent, above=-50, maximum=200)
        check_date("date", self.date)


Input = RecordClose | RecordSpotTrades | RecordRate


@stable_name("Import")
class Import(_Action, frozen=True, tag="import"):
    """Records many inputs in one action, before any price is calculated from them.

    The command reads them from a file. See imports.md.
    """

    inputs: tuple[Input, ...]
    """The `underlying`, `spot_trades` and `rate` actions to record."""


@stable_name("Forget")
class Forget(_DayAction, frozen=True, tag="forget"):
    """Removes a product's close and spot trades for one day. See rules.md#undoing-an-entry."""

    root: Root | None = None
    """The product. It is required, except with `"only": "rate"`, which takes no product."""
    only: Literal["underlying", "spot_trades", "rate"] | None = None
    """Removes only the close, only the spot trades, or the interest rate of that day."""

    def __post_init__(self) -> None:
        check_date("date", self.date)
        if (self.root is None) != (self.only == "rate"):
            raise ValueError(
                "give either a root or only: rate, because the rate belongs to no product"
            )


@stable_name("SetAccount")
class SetAccount(_Action, frozen=True, tag="account"):
    """Adds an account, or changes the fields that are given."""

    name: AccountName
    """The account's name."""
    type: AccountType | None = None
    collateral: Decimal | None = None
    """The account's whole collateral. It replaces the current figure."""
    max_position: Count | bool | None = None
    """The position limit in each product, in contracts. `false` removes the limit, which 0 cannot
    do, because 0 is a valid limit.
    """
    fee_tier: FeeTier | None = None
    close_only: bool | None = None

    def __post_init__(self) -> None:
        if self.max_position is True:
            raise ValueError("max_position is a number of contracts, or false for no limit")
        check_money("collateral", self.collateral)


class _Transfer(_Action, frozen=True):
    account: AccountName
    """The account's name."""
    amount: Decimal
    """The amount of money, which must be above 0."""

    def __post_init__(self) -> None:
        check_money("amount", self.amount)
        if not self.amount:
            raise ValueError("amount must be above 0")


@stable_name("Deposit")
class Deposit(_Transfer, frozen=True, tag="deposit"):
    """Adds to an account's collateral."""


@stable_name("Withdraw")
class Withdraw(_Transfer, frozen=True, tag="withdraw"):
    """Takes from an account's collateral.

    Enough must remain to cover the account's initial margin and any unrealized loss.
    """


@stable_name("ResetAccount")
class ResetAccount(_Action, frozen=True, tag="reset_account"):
    """Cancels an account's orders, and takes away its positions and its profit or loss.

    See rules.md#resetting-an-account.
    """

    account: AccountName
    """The account's name."""
    collateral: Decimal | None = None
    """The money with which the account starts again. The default is its present collateral."""

    def __post_init__(self) -> None:
        check_money("collateral", self.collateral)


@stable_name("StartRound")
class StartRound(_Action, frozen=True, tag="round"):
    """Starts a round of a contest, and ends the previous one. Each of its accounts is reset.

    See rules.md#contest-rounds.
    """

    accounts: Annotated[tuple[AccountName, ...], Meta(min_length=1, max_length=MAX_CONTESTANTS)]
    """The accounts that compete."""
    collateral: Decimal
    """The money with which each of them starts."""

    def __post_init__(self) -> None:
        check_money("collateral", self.collateral)


@stable_name("EndRound")
class EndRound(_Action, frozen=True, tag="end_round"):
    """Ends the current round of a contest, so that later trading does not change its ranking."""


@stable_name("SetUser")
class SetUser(_Action, frozen=True, tag="user"):
    """Adds a user, or changes the fields that are given.

    A new user needs `accounts`. Orders that a changed user could no longer place are cancelled.
    """

    name: UserName
    """The user's name."""
    accounts: Accounts | None = None
    password_hash: PasswordHash | None = None
    drop_copy: bool | None = None
    cancel_on_disconnect: bool | None = None
    max_open_orders: Count | None = None
    max_requests_per_second: Count | None = None


@stable_name("DisableUser")
class DisableUser(_Action, frozen=True, tag="disable"):
    """Disconnects a user, cancels its orders and stops it from logging in."""

    user: UserName


@stable_name("EnableUser")
class EnableUser(_Action, frozen=True, tag="enable"):
    """Lets a disabled user log in and trade again."""

    user: UserName


@stable_name("CancelOrders")
class CancelOrders(_Action, frozen=True, tag="cancel_all"):
    """Cancels the orders that match all of the given filters, or every order if none is given."""

    user: UserName | None = None
    """Cancels only this user's orders."""
    account: AccountName | None = None
    """Cancels only this account's orders."""
    symbol: SymbolName | None = None
    """Cancels only the orders in this symbol."""


PriceAction = SetSettlementPrice | SetFinalPrice | ClearPrice
SeriesAction = SetReference | SetLimits | Halt | Reopen | MoveLastTradingDay
MemberAction = SetAccount | Deposit | Withdraw | SetUser | DisableUser | EnableUser | CancelOrders
CalendarAction = ListSeries | AddHoliday | CancelHoliday
Action = (
    SeriesAction
    | PriceAction
    | MemberAction
    | CalendarAction
    | Input
    | Import
    | Forget
    | Adjust
    | Bust
    | SetIndex
    | PublishNews
    | ResetAccount
    | StartRound
    | EndRound
)
