"""Immutable records about products and their prices. Snapshots store these structs as they are."""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_protocol.enums import Method
from bursa_protocol.names import stable_name


@stable_name("SpotDay")
class SpotDay(msgspec.Struct, frozen=True):
    """The totals of one day's trades in a share on the spot market."""

    trades: int
    shares: int
    turnover: Decimal


@stable_name("Split")
class Split(msgspec.Struct, frozen=True):
    """A corporate action. The share's prices from before `since` are multiplied by `ratio`."""

    since: dt.date
    ratio: Decimal


@stable_name("Quote")
class ClosingQuote(msgspec.Struct, frozen=True):
    """An order that rested in the book at the close. `shown` is its displayed quantity."""

    price: int
    shown: int
    ref: int


@stable_name("Quotes")
class ClosingQuotes(msgspec.Struct, frozen=True):
    """The best orders at a close that had rested long enough to set the settlement price."""

    bid: ClosingQuote | None
    offer: ClosingQuote | None


@stable_name("Leg")
class SpreadLeg(msgspec.Struct, frozen=True, array_like=True):
    """Marks a trade as one leg of a spread match. `first` is the number of the near leg's trade."""

    spread: str
    first: int
    # Whether the trade's buy order and its sell order are spread orders.
    spread_buys: bool
    spread_sells: bool

    def sets_price(self) -> bool:
        """Returns False if both orders are spread orders. See rules.md#spread-to-spread-trades."""
        return not (self.spread_buys and self.spread_sells)


@stable_name("Mark")
class PositionMark(msgspec.Struct, frozen=True):
    """One account's position, traded quantities and variation margin in one series on one day."""

    account: str
    net: int
    bought: int
    sold: int
    variation: Decimal


@stable_name("Result")
class SettlementResult(msgspec.Struct, frozen=True):
    """The settlement of one series on one day.

    `basis` names the trades, order or inputs from which the price was calculated.
    """

    symbol: str
    date: dt.date
    price: Decimal
    method: Method
    basis: str
    volume: int
    open_interest: int
    marks: tuple[PositionMark, ...]
    # Each mark of a small contract is rounded, so that they need not sum to zero.
    is_small: bool = False
