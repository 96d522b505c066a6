"""The actions that an operator can take. Scripts, the admin interface and the journal share them.

Each action's tag is its `do` in a script. See actions.md#operator-actions.
"""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from bursa_protocol.names import stable_name
from bursa_protocol.units import MAX_INT
from bursa_server.market.inputs.settings import Accounts, PasswordHash
from bursa_server.market.inputs.values import (
    AccountName,
    AccountType,
    Count,
    Root,
    Spec,
    SymbolName,
    UserName,
    check_date,
    check_money,
    check_number,
    check_price,
)

SpotTrades = tuple[tuple[Decimal, Annotated[int, Meta(ge=1, le=10**12)]], ...]


class _Action(Spec, frozen=True, tag_field="do"):
    pass


class _SeriesAction(_Action, frozen=True):
    symbol: SymbolName


class _PriceAction(_SeriesAction, frozen=True):
    price: Decimal

    def __post_init__(self) -> None:
        check_price("price", self.price)


@stable_name("SetReference")
class SetReference(_PriceAction, frozen=True, tag="reference"):
    """Sets a series' reference price until the next close."""


@stable_name("SetSettlementPrice")
class SetSettlementPrice(_PriceAction, frozen=True, tag="settlement_price"):
    """Sets or corrects a daily settlement price. Without `date`, it is for this session's close."""

    force: bool = False
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_price("price", self.price)
        check_date("date", self.date)


@stable_name("SetFinalPrice")
class SetFinalPrice(_PriceAction, frozen=True, tag="final_price"):
    """Sets or corrects a series' final settlement price."""

    force: bool = False


@stable_name("ClearPrice")
class ClearPrice(_SeriesAction, frozen=True, tag="clear_price"):
    """Clears a series' pending settlement prices, or just the kind that `only` names."""

    only: Literal["settlement", "final"] | None = None


@stable_name("SetLimits")
class SetLimits(_SeriesAction, frozen=True, tag="limits"):
    """Changes or lifts price limits until the next close. `symbol` may be a product's root."""

    points: Decimal | None = None
    percent: Decimal | None = None
    lift: bool = False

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
    """Ends a halt. `seconds` overrides the length of the call before trading resumes."""

    seconds: Annotated[int, Meta(ge=1, le=86_400)] | None = None


@stable_name("ListSeries")
class ListSeries(_SeriesAction, frozen=True, tag="list"):
    """Lists an extra series, at once or on `first_day`."""

    first_day: dt.date | None = None

    def __post_init__(self) -> None:
        check_date("first_day", self.first_day)


@stable_name("MoveLastTradingDay")
class MoveLastTradingDay(_SeriesAction, frozen=True, tag="last_trading_day"):
    """Moves a series' last trading day to `date`."""

    date: dt.date

    def __post_init__(self) -> None:
        check_date("date", self.date)


class _DayAction(_Action, frozen=True):
    date: dt.date

    def __post_init__(self) -> None:
        check_date("date", self.date)


@stable_name("AddHoliday")
class AddHoliday(_DayAction, frozen=True, tag="holiday"):
    """Closes the market on `date`."""


@stable_name("CancelHoliday")
class CancelHoliday(_DayAction, frozen=True, tag="cancel_holiday"):
    """Makes a future holiday a trading day again."""


@stable_name("Bust")
class Bust(_Action, frozen=True, tag="bust"):
    """Annuls the trade that has this number."""

    trade: Annotated[int, Meta(ge=1, le=MAX_INT)]


@stable_name("Adjust")
class Adjust(_Action, frozen=True, tag="adjust"):
    """Adjusts a share future for a corporate action that multiplies prices by `ratio`."""

    root: Root
    ratio: Decimal

    def __post_init__(self) -> None:
        check_number("ratio", self.ratio, maximum=10_000)


@stable_name("RecordClose")
class RecordClose(_Action, frozen=True, tag="underlying"):
    """Records the closing price of a product's underlying. `date` defaults to today."""

    root: Root
    price: Decimal
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_number("price", self.price)
        check_date("date", self.date)


@stable_name("RecordSpotTrades")
class RecordSpotTrades(_Action, frozen=True, tag="spot_trades"):
    """Records a day's spot trades in a share, as (price, shares). `date` defaults to today."""

    root: Root
    trades: SpotTrades
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_date("date", self.date)
        for price, _ in self.trades:
            check_number("price", price)


@stable_name("RecordRate")
class RecordRate(_Action, frozen=True, tag="rate"):
    """Records the yearly interest rate that applies from `date`, which defaults to today."""

    percent: Decimal
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_number("percent", self.percent, above=-50, maximum=200)
        check_date("date", self.date)


Input = RecordClose | RecordSpotTrades | RecordRate


@stable_name("Import")
class Import(_Action, frozen=True, tag="import"):
    """Records many inputs in one action, before any price is calculated from them."""

    inputs: tuple[Input, ...]


@stable_name("Forget")
class Forget(_DayAction, frozen=True, tag="forget"):
    """Removes a product's close and spot trades for one day, or the input that `only` names."""

    root: Root | None = None
    only: Literal["underlying", "spot_trades", "rate"] | None = None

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
    type: AccountType | None = None
    collateral: Decimal | None = None
    # False removes the limit. The value 0 cannot do that, because it is a valid limit.
    max_position: Count | bool | None = None

    def __post_init__(self) -> None:
        if self.max_position is True:
            raise ValueError("max_position is a number of contracts, or false for no limit")
        check_money("collateral", self.collateral)


class _Transfer(_Action, frozen=True):
    account: AccountName
    amount: Decimal

    def __post_init__(self) -> None:
        check_money("amount", self.amount)
        if not self.amount:
            raise ValueError("amount must be above 0")


@stable_name("Deposit")
class Deposit(_Transfer, frozen=True, tag="deposit"):
    """Adds to an account's collateral."""


@stable_name("Withdraw")
class Withdraw(_Transfer, frozen=True, tag="withdraw"):
    """Takes from an account's collateral, if enough remains to cover its margin."""


@stable_name("SetUser")
class SetUser(_Action, frozen=True, tag="user"):
    """Adds a user, or changes the fields that are given."""

    name: UserName
    accounts: Accounts | None = None
    password_hash: PasswordHash | None = None
    drop_copy: bool | None = None
    cancel_on_disconnect: bool | None = None
    max_open_orders: Count | None = None
    max_requests_per_second: Count | None = None


@stable_name("DisableUser")
class DisableUser(_Action, frozen=True, tag="disable"):
    """Cancels a user's orders and stops the user from trading."""

    user: UserName


@stable_name("EnableUser")
class EnableUser(_Action, frozen=True, tag="enable"):
    """Lets a disabled user trade again."""

    user: UserName


@stable_name("CancelOrders")
class CancelOrders(_Action, frozen=True, tag="cancel_all"):
    """Cancels the orders that match all of the given filters."""

    user: UserName | None = None
    account: AccountName | None = None
    symbol: SymbolName | None = None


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
)
