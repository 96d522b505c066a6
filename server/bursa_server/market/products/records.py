"""Facts that no longer change. Snapshots store them as they are."""

import datetime as dt
from decimal import Decimal

import msgspec

from bursa_protocol.enums import Method
from bursa_protocol.names import stable_name


@stable_name("SpotDay")
class SpotDay(msgspec.Struct, frozen=True):
    trades: int
    shares: int
    turnover: Decimal


@stable_name("Split")
class Split(msgspec.Struct, frozen=True):
    """An adjustment. The share's prices from before `since` count times `ratio`."""

    since: dt.date
    ratio: Decimal


@stable_name("Quote")
class ClosingQuote(msgspec.Struct, frozen=True):
    price: int
    shown: int
    ref: int


@stable_name("Quotes")
class ClosingQuotes(msgspec.Struct, frozen=True):
    """The best orders at a close that had stood long enough to give a settlement price."""

    bid: ClosingQuote | None
    offer: ClosingQuote | None


@stable_name("Leg")
class SpreadLeg(msgspec.Struct, frozen=True, array_like=True):
    """A trade's part in a spread's match, of which `first` is the near leg's trade."""

    spread: str
    first: int
    # Which of its two orders are the spread's.
    spread_buys: bool
    spread_sells: bool

    def sets_price(self) -> bool:
        """rules.md#spread-against-spread"""
        return not (self.spread_buys and self.spread_sells)


@stable_name("Mark")
class PositionMark(msgspec.Struct, frozen=True):
    """One account's day in one series."""

    account: str
    net: int
    bought: int
    sold: int
    variation: Decimal


@stable_name("Result")
class SettlementResult(msgspec.Struct, frozen=True):
    """One series' day. `basis` names the trades, order or inputs behind the price."""

    symbol: str
    date: dt.date
    price: Decimal
    method: Method
    basis: str
    volume: int
    open_interest: int
    marks: tuple[PositionMark, ...]
