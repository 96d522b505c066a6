"""Each series' open, high, low and close, in each stretch of time in which it traded."""

import datetime as dt
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Final

from bursa_protocol import Filled, price_from_units
from bursa_server.errors import InputError
from bursa_server.export import trades
from bursa_server.export.history import JournalHistory
from bursa_server.market.products.calendar import SECOND
from bursa_server.settlement.cells import Row, second_cell

COLUMNS: Final = ("date", "time", "symbol", "open", "high", "low", "close", "volume", "trades")
DAY_S: Final = 86_400

_UNITS_S: Final = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": DAY_S}


class _Candle:
    def __init__(self, price: int) -> None:
        self.open = self.high = self.low = self.close = price
        self.volume = self.trades = 0

    def add(self, fill: Filled) -> None:
        self.close = fill.price_units
        self.high, self.low = max(self.high, self.close), min(self.low, self.close)
        self.volume += fill.qty
        self.trades += 1


def parse_interval(text: str) -> int:
    """In seconds."""
    match = re.fullmatch(r"([0-9]{1,5}) ?(s|m|min|h|d)", text.strip().lower())
    seconds = int(match[1]) * _UNITS_S[match[2]] if match else 0
    if not 0 < seconds <= DAY_S:
        raise InputError(f"--every: {text!r} is no length from 1s to 1d, such as 30s, 5m or 1h")
    return seconds


def rows(history: JournalHistory, interval_s: int) -> Iterator[Row]:
    """Stretches are counted from the trading day's start."""

    def stretch(trade: tuple[dt.date, Filled, Filled]) -> tuple[dt.date, int]:
        date, buy, _ = trade
        day_start = history.replica.market.calendar.start_of(date)
        if interval_s == DAY_S:
            return date, day_start
        return date, buy.time - (buy.time - day_start) % (interval_s * SECOND)

    busts = history.busts()
    standing = (
        (date, buy, sell)
        for date, buy, sell in trades.trades_in_range(history)
        # Spread against spread sets no price.
        if buy.trade not in busts and not (buy.spread and sell.spread)
    )
    for (date, start), some in groupby(standing, stretch):
        candles: dict[str, _Candle] = {}
        for _, buy, _ in some:
            if buy.symbol not in candles:
                candles[buy.symbol] = _Candle(buy.price_units)
            candles[buy.symbol].add(buy)
        time = second_cell(start // SECOND, history.timezone)
        for symbol, each in sorted(candles.items()):
            prices = map(price_from_units, (each.open, each.high, each.low, each.close))
            yield (date, time, symbol, *prices, each.volume, each.trades)
