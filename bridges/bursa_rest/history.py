"""Reads the market's history as the API pages it, and builds klines from its candles."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final, cast

from bursa_bridge.history.store import CANDLE_MINUTES, MarketHistory
from bursa_protocol import Definition, Funding, Side, Trade, decode_update
from bursa_protocol.candles import Candle
from bursa_protocol.message import DAY, SECOND, to_datetime
from bursa_protocol.names import name_of
from bursa_rest.params import Page

MINUTE: Final = 60 * SECOND
_MONTH: Final = 31 * 1440
# The length of each interval in minutes.
INTERVALS: Final = {
    **{f"{n}m": n for n in (1, 3, 5, 15, 30)},
    **{f"{n}h": 60 * n for n in (1, 2, 4, 6, 8, 12)},
    "1d": 1440,
    "3d": 3 * 1440,
    "1w": 7 * 1440,
    "1M": _MONTH,
}
# Weeks begin on Mondays, and the first Monday was this long after the epoch.
_FIRST_MONDAY: Final = 4 * DAY
_CANDLES_PER_STEP: Final = 500


@dataclass(slots=True)
class Kline:
    """The trades from `start` to before `end`. The fields are those of a `Candle`."""

    start: int
    end: int
    open: int = 0
    high: int = 0
    low: int = 0
    close: int = 0
    volume: int = 0
    trades: int = 0
    turnover: int = 0
    bought: int = 0
    bought_turnover: int = 0

    def prepend(self, candle: Candle) -> None:
        """Adds a candle that is earlier than those that were added before."""
        if not self.trades:
            self.high, self.low, self.close = candle.high, candle.low, candle.close
        self.open = candle.open
        self.high, self.low = max(self.high, candle.high), min(self.low, candle.low)
        self.volume += candle.volume
        self.trades += candle.trades
        self.turnover += candle.turnover
        self.bought += candle.bought
        self.bought_turnover += candle.bought_turnover


def _number_at(minutes: int, time: int) -> int:
    """Returns the number of the interval that holds a time. Intervals follow UTC."""
    if minutes == _MONTH:
        moment = to_datetime(time)
        return 12 * moment.year + moment.month - 1
    return (time - _start_of(minutes, 0)) // (minutes * MINUTE)


def _start_of(minutes: int, number: int) -> int:
    if minutes == _MONTH:
        first_day = dt.datetime(number // 12, number % 12 + 1, 1, tzinfo=dt.UTC)
        return int(first_day.timestamp()) * SECOND
    return number * minutes * MINUTE + (_FIRST_MONDAY if minutes == INTERVALS["1w"] else 0)


def page_sql(page: Page, id_column: str) -> tuple[str, tuple[int, ...]]:
    """Returns the end of a query for a page, and its arguments. The latest page is newest first."""
    if page.first_id is not None:
        return f"{id_column} >= ? ORDER BY {id_column} LIMIT ?", (page.first_id, page.limit)
    order = "DESC" if page.is_latest else "ASC"
    sql = f"time BETWEEN ? AND ? ORDER BY time {order}, {id_column} {order} LIMIT ?"
    return sql, (page.start or 0, page.end, page.limit)


class RestHistory(MarketHistory):
    """Adds the API's queries to the history. Every list is oldest first."""

    def trade_page(self, symbol: str, page: Page) -> Iterator[Trade]:
        """Leaves out the trades of simulated history, whose numbers are negative."""
        sql, arguments = page_sql(page, "trade")
        query = f"SELECT time, trade, qty, price, aggressor FROM trades WHERE symbol = ? AND {sql}"
        yield from [
            Trade.Fine(time, symbol, trade, qty, price, side and Side(side), 0)
            for time, trade, qty, price, side in sorted(
                self._db.execute(query, (symbol, *arguments))
            )
            if trade > 0
        ]

    def funding_page(self, symbol: str, page: Page) -> list[Funding]:
        # The key of a funding is its time, and only the key has an index.
        query = (
            "SELECT message FROM events WHERE kind = ? AND symbol = ? AND key BETWEEN ? AND ? "
            f"ORDER BY key {'DESC' if page.is_latest else 'ASC'} LIMIT ?"
        )
        arguments = (name_of(Funding), symbol, page.start or 0, page.end, page.limit)
        found = [cast(Funding, decode_update(row[0])) for row in self._db.execute(query, arguments)]
        return found[::-1] if page.is_latest else found

    def last_day(self, symbol: str, now: int) -> Kline:
        """Returns the last 24 hours, from a whole minute."""
        day = Kline(now - now % MINUTE - DAY, now)
        for candle in reversed(self.candles(symbol, 1, DAY // MINUTE + 1)):
            if candle.start >= day.start:
                day.prepend(candle)
            elif not day.trades:
                day.open = day.high = day.low = day.close = candle.close
                break
        return day

    def klines(
        self, series: Definition, minutes: int, page: Page, now: int
    ) -> Iterator[Kline | None]:
        """Yields klines from the first trade up to `now`, and None between steps of the work.

        An interval without a trade repeats the close before it.
        """
        # The stored candles follow the trading day, so the long ones fit only if that is UTC's.
        is_utc = series.timezone == "UTC" and series.day_starts == dt.time()
        source = max(n for n in CANDLE_MINUTES if not minutes % n and (is_utc or n <= 15))
        query = "SELECT min(start) FROM candles WHERE minutes = ? AND symbol = ?"
        earliest = self._db.execute(query, (source, series.symbol)).fetchone()[0]
        if earliest is None:
            return
        first, last = _number_at(minutes, earliest), _number_at(minutes, min(page.end, now))
        if page.start is None:
            first = max(first, last - page.limit + 1)
        else:
            first = max(first, _number_at(minutes, page.start - 1) + 1)
            last = min(last, first + page.limit - 1)
        if first > last:
            return
        klines = [
            Kline(_start_of(minutes, n), _start_of(minutes, n + 1)) for n in range(first, last + 1)
        ]
        before, close = klines[-1].end, 0
        while not close:
            count = min(
                max(before - klines[0].start, 0) // (source * MINUTE) + 1, _CANDLES_PER_STEP
            )
            if not (candles := self.candles(series.symbol, source, count, before)):
                break
            for candle in reversed(candles):
                if candle.start >= klines[0].start:
                    klines[_number_at(minutes, candle.start) - first].prepend(candle)
                else:
                    close = close or candle.close
            before = candles[0].start
            yield None
        for kline in klines:
            if not kline.trades:
                kline.open = kline.high = kline.low = kline.close = close
            close = kline.close
            yield kline
