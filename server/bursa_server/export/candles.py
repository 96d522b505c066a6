"""The candles export: each series' open, high, low and close in each interval with a trade."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Final

from bursa_protocol.candles import build_candles
from bursa_protocol.message import SECOND
from bursa_server.errors import InputError
from bursa_server.export import trades
from bursa_server.export.history import JournalHistory
from bursa_server.market.inputs.hours import DAY_S
from bursa_server.settlement.cells import Row, second_cell

COLUMNS: Final = ("date", "time", "symbol", "open", "high", "low", "close", "volume", "trades")

_UNITS_S: Final = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": DAY_S}


def parse_interval(text: str) -> int:
    """Returns the seconds in a length such as `5m`. Raises InputError unless it is 1s to 1d."""
    match = re.fullmatch(r"([0-9]{1,5}) ?(s|m|min|h|d)", text.strip().lower())
    seconds = int(match[1]) * _UNITS_S[match[2]] if match else 0
    if not 0 < seconds <= DAY_S:
        raise InputError(f"--every: {text!r} is not a length from 1s to 1d, such as 30s, 5m or 1h")
    return seconds


def rows(history: JournalHistory, interval_s: int) -> Iterator[Row]:
    """Yields the candles of every series, without busted trades."""
    busts = history.busts()
    fills = (
        buy
        for _, buy, sell in trades.trades_in_range(history, busts)
        # A match between two spread orders sets no price in the legs, and nor does a trade
        # that had no orders.
        if buy.trade not in busts and not (buy.spread and sell.spread) and (buy.order or sell.order)
    )
    # The market has its calendar only once replay has reached its first settings.
    first = list(islice(fills, 1))
    days = history.replica.market.calendar
    for symbol, candle in build_candles(chain(first, fills), days, interval_s * SECOND):
        date, time = (
            days.date_of(candle.start),
            second_cell(candle.start // SECOND, history.timezone),
        )
        yield (date, time, symbol, *candle.prices(), candle.volume, candle.trades)
