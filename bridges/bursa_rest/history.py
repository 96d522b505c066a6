"""Reads the market's history as the API pages it, and builds klines from its candles."""

import datetime as dt
from collections.abc import Iterator
from typing import Final, cast

from bursa_bridge.history.store import CANDLE_MINUTES, MarketHistory, flat_candle, prepend_candle
from bursa_protocol import Definition, Funding, Trade, decode_update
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
        """Yields a page of trades, without those of simulated history.

        Those have negative numbers, and come before every real trade.
        """
        if page.start is not None:
            for first in self._select_trades(symbol, "trade > 0 ORDER BY trade LIMIT 1"):
                page = page._replace(start=max(page.start or 0, first.time))
        sql, arguments = page_sql(page, "trade")
        found = [each for each in self._select_trades(symbol, sql, *arguments) if each.trade > 0]
        yield from reversed(found) if page.is_latest else found

    def funding_page(self, symbol: str, page: Page) -> list[Funding]:
        # The key of a funding is its time, and only the key has an index.
        query = (
            "SELECT message FROM events WHERE kind = ? AND symbol = ? AND key BETWEEN ? AND ? "
            f"ORDER BY key {'DESC' if page.is_latest else 'ASC'} LIMIT ?"
        )
        arguments = (name_of(Funding), symbol, page.start or 0, page.end, page.limit)
        found = [cast(Funding, decode_update(row[0])) for row in self._db.execute(query, arguments)]
        return found[::-1] if page.is_latest else found

    def last_day(self, symbol: str, now: int) -> Candle:
        """Returns the last 24 hours, from a whole minute."""
        day = flat_candle(now - now % MINUTE - DAY, now)
        for candle in reversed(self.candles(symbol, 1, DAY // MINUTE + 1)):
            if candle.start >= day.start:
                prepend_candle(day, candle)
            elif not day.trades:
                return flat_candle(day.start, day.end, candle.close)
        return day

    def klines(
        self, series: Definition, minutes: int, page: Page, now: int
    ) -> Iterator[Candle | None]:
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
            flat_candle(_start_of(minutes, n), _start_of(minutes, n + 1))
            for n in range(first, last + 1)
        ]
        # The candles are read backwards, until one is found that gives the close before the page.
        before, close = klines[-1].end, 0
        while not close:
            count = min(
                max(before - klines[0].start, 0) // (source * MINUTE) + 1, _CANDLES_PER_STEP
            )
            if not (candles := self.candles(series.symbol, source, count, before)):
                break
            for candle in reversed(candles):
                if candle.start >= klines[0].start:
                    prepend_candle(klines[_number_at(minutes, candle.start) - first], candle)
                else:
                    close = close or candle.close
            before = candles[0].start
            yield None
        for kline in klines:
            yield kline if kline.trades else flat_candle(kline.start, kline.end, close)
            close = kline.close or close
