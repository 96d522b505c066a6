"""What an operator can do. Scripts, the admin interface and the journal share these."""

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
    pass


@stable_name("SetSettlementPrice")
class SetSettlementPrice(_PriceAction, frozen=True, tag="settlement_price"):
    """Without a `date` it is for the session's own close."""

    force: bool = False
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_price("price", self.price)
        check_date("date", self.date)


@stable_name("SetFinalPrice")
class SetFinalPrice(_PriceAction, frozen=True, tag="final_price"):
    force: bool = False


@stable_name("ClearPrice")
class ClearPrice(_SeriesAction, frozen=True, tag="clear_price"):
    """Drops the prices that wait in a series, or `only` that one."""

    only: Literal["settlement", "final"] | None = None


@stable_name("SetLimits")
class SetLimits(_SeriesAction, frozen=True, tag="limits"):
    """`symbol` may be a product's root."""

    points: Decimal | None = None
    percent: Decimal | None = None
    lift: bool = False

    def __post_init__(self) -> None:
        check_price("points", self.points)
        check_number("percent", self.percent, most=1000)
        if (self.points is not None) + (self.percent is not None) + self.lift != 1:
            raise ValueError("give exactly one of points, percent and lift")


@stable_name("Halt")
class Halt(_SeriesAction, frozen=True, tag="halt"):
    pass


@stable_name("Reopen")
class Reopen(_SeriesAction, frozen=True, tag="reopen"):
    seconds: Annotated[int, Meta(ge=1, le=86_400)] | None = None


@stable_name("ListSeries")
class ListSeries(_SeriesAction, frozen=True, tag="list"):
    first_day: dt.date | None = None

    def __post_init__(self) -> None:
        check_date("first_day", self.first_day)


@stable_name("MoveLastTradingDay")
class MoveLastTradingDay(_SeriesAction, frozen=True, tag="last_trading_day"):
    date: dt.date

    def __post_init__(self) -> None:
        check_date("date", self.date)


class _DayAction(_Action, frozen=True):
    date: dt.date

    def __post_init__(self) -> None:
        check_date("date", self.date)


@stable_name("AddHoliday")
class AddHoliday(_DayAction, frozen=True, tag="holiday"):
    pass


@stable_name("CancelHoliday")
class CancelHoliday(_DayAction, frozen=True, tag="cancel_holiday"):
    pass


@stable_name("Bust")
class Bust(_Action, frozen=True, tag="bust"):
    trade: Annotated[int, Meta(ge=1, le=MAX_INT)]


@stable_name("Adjust")
class Adjust(_Action, frozen=True, tag="adjust"):
    root: Root
    ratio: Decimal

    def __post_init__(self) -> None:
        check_number("ratio", self.ratio, most=10_000)


@stable_name("RecordClose")
class RecordClose(_Action, frozen=True, tag="underlying"):
    root: Root
    price: Decimal
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_number("price", self.price)
        check_date("date", self.date)


@stable_name("RecordSpotTrades")
class RecordSpotTrades(_Action, frozen=True, tag="spot_trades"):
    root: Root
    trades: SpotTrades
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_date("date", self.date)
        for price, _ in self.trades:
            check_number("price", price)


@stable_name("RecordRate")
class RecordRate(_Action, frozen=True, tag="rate"):
    percent: Decimal
    date: dt.date | None = None

    def __post_init__(self) -> None:
        check_number("percent", self.percent, above=-50, most=200)
        check_date("date", self.date)


Input = RecordClose | RecordSpotTrades | RecordRate


@stable_name("Import")
class Import(_Action, frozen=True, tag="import"):
    """Many inputs as one: all are recorded before any price is worked out from them."""

    inputs: tuple[Input, ...]


@stable_name("Forget")
class Forget(_DayAction, frozen=True, tag="forget"):
    """Takes back a product's close and spot trades of one day, or `only` one input."""

    root: Root | None = None
    only: Literal["underlying", "spot_trades", "rate"] | None = None

    def __post_init__(self) -> None:
        check_date("date", self.date)
        if (self.root is None) != (self.only == "rate"):
            raise ValueError("give a root, or else only: rate, which belongs to no product")


@stable_name("SetAccount")
class SetAccount(_Action, frozen=True, tag="account"):
    """Adds an account, or changes the fields that are given."""

    name: AccountName
    type: AccountType | None = None
    collateral: Decimal | None = None
    # False lifts the limit, since 0 is a limit like any other.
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
    pass


@stable_name("Withdraw")
class Withdraw(_Transfer, frozen=True, tag="withdraw"):
    pass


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
    user: UserName


@stable_name("EnableUser")
class EnableUser(_Action, frozen=True, tag="enable"):
    user: UserName


@stable_name("CancelOrders")
class CancelOrders(_Action, frozen=True, tag="cancel_all"):
    """Cancels the orders that match every filter given."""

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
