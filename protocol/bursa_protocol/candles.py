"""Candles: the open, high, low and close of the trades in each interval of time.

The exports, backtests and the web page all build their candles here. Intervals are counted from the
start of the trading day, so a candle of up to a day never holds trades of two trading days. Times
are nanoseconds since the Unix epoch, and prices are in units.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, MutableSequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Final, Protocol

from bursa_protocol.marketdata import SpreadTrade, Trade
from bursa_protocol.message import DAY, SECOND, to_datetime
from bursa_protocol.reports import Filled
from bursa_protocol.units import PriceScale

AnyTrade = Trade | SpreadTrade | Filled

_EPOCH: Final = dt.date(1970, 1, 1)


class TradingDays(Protocol):
    """Says where one trading day ends and the next begins."""

    def date_of(self, time: int) -> dt.date:
        """Returns the date of the trading day that a time belongs to."""

    def start_of(self, date: dt.date) -> int:
        """Returns the time at which a trading day starts."""


@dataclass(frozen=True)
class LocalTradingDays:
    """The trading days of a market, for a program that has only its `Definition`.

    If `day_starts` is later than midnight, each day starts then on the calendar day before.
    """

    timezone: dt.tzinfo
    day_starts: dt.time

    def date_of(self, time: int) -> dt.date:
        date = to_datetime(time).astimezone(self.timezone).date()
        following = date + dt.timedelta(days=1)
        return following if time >= self.start_of(following) else date

    def start_of(self, date: dt.date) -> int:
        if self.day_starts != dt.time():
            date -= dt.timedelta(days=1)
        local = dt.datetime.combine(date, self.day_starts, self.timezone)
        # If the clocks skip that time, the day starts at the moment when they go forward.
        shown = local.replace(tzinfo=None)
        second = int(local.timestamp())
        while dt.datetime.fromtimestamp(second - 1, self.timezone).replace(tzinfo=None) >= shown:
            second -= 1
        return second * SECOND


@dataclass(slots=True)
class Candle:
    """The trades from `start` to before `end`."""

    start: int
    end: int
    scale: PriceScale
    open: int
    high: int
    low: int
    close: int
    volume: int = 0
    trades: int = 0
    # Only the bridges' history fills these in. A turnover sums each trade's contracts times its
    # price, and `bought` counts the contracts of the trades in which the buyer was the aggressor.
    turnover: int = field(default=0, compare=False)
    bought: int = field(default=0, compare=False)
    bought_turnover: int = field(default=0, compare=False)

    def prices(self) -> list[Decimal]:
        """Returns the open, high, low and close as exact prices."""
        return list(map(self.scale.from_units, (self.open, self.high, self.low, self.close)))


def add_trade(
    candles: MutableSequence[Candle], days: TradingDays, length: int, trade: AnyTrade
) -> None:
    """Adds a trade to one instrument's candles of the given length, which are oldest first.

    Trades must be added in order of time. An interval without a trade gets no candle. A length of
    more than a day is rounded down to whole trading days.
    """
    time, price = trade.time, trade.price_units
    if not candles or time >= candles[-1].end:
        start, end = _interval_at(days, length, time)
        candles.append(Candle(start, end, trade.scale, price, price, price, price))
    candle = candles[-1]
    candle.high = max(candle.high, price)
    candle.low = min(candle.low, price)
    candle.close = price
    candle.volume += trade.qty
    candle.trades += 1


def build_candles(
    trades: Iterable[AnyTrade], days: TradingDays, length: int
) -> Iterator[tuple[str, Candle]]:
    """Yields each symbol's candles for trades in order of time, by start and then by symbol."""
    current: dict[str, list[Candle]] = {}
    end = 0
    for trade in trades:
        if trade.time >= end:
            yield from _by_symbol(current)
            current = {}
        candles = current.setdefault(trade.symbol, [])
        add_trade(candles, days, length, trade)
        end = candles[-1].end
    yield from _by_symbol(current)


def _by_symbol(candles: dict[str, list[Candle]]) -> list[tuple[str, Candle]]:
    return [(symbol, candles[symbol][0]) for symbol in sorted(candles)]


def _interval_at(days: TradingDays, length: int, time: int) -> tuple[int, int]:
    date = days.date_of(time)
    if length < DAY:
        start = time - (time - days.start_of(date)) % length
        return start, min(start + length, days.start_of(date + dt.timedelta(days=1)))
    # A longer candle is made of whole trading days, even those on which the clocks change.
    count = length // DAY
    first = date - dt.timedelta(days=(date - _EPOCH).days % count)
    return days.start_of(first), days.start_of(first + dt.timedelta(days=count))
