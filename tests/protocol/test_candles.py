"""Candles are aligned to the trading day, wherever they are built."""

import datetime as dt
from zoneinfo import ZoneInfo

import pytest

from bursa_protocol import Trade
from bursa_protocol.candles import LocalTradingDays, add_trade
from bursa_protocol.message import DAY
from bursa_server.config import loader
from bursa_server.market.products.calendar import Calendar
from bursa_server.runtime.clock import parse_time

CHICAGO = "America/Chicago"
DAYS = LocalTradingDays(ZoneInfo(CHICAGO), dt.time(16, 30))
HOUR = DAY // 24


def candles_of(length, *trades):
    candles = []
    for time, price, qty in trades:
        add_trade(
            candles, DAYS, length, Trade(parse_time(time, CHICAGO), "", 1, qty, price, None, 0)
        )
    return candles


def starts(length, *times):
    candles = candles_of(length, *((time, 1, 1) for time in times))
    moments = (dt.datetime.fromtimestamp(each.start // 10**9, DAYS.timezone) for each in candles)
    return [f"{moment:%m-%d %H:%M}" for moment in moments]


def test_a_candle_sums_up_its_trades():
    trades = [(f"2024-01-08T10:{30 + i}", price, i + 1) for i, price in enumerate((5, 9, -2, 4))]
    [c] = candles_of(HOUR, *trades)
    assert (c.open, c.high, c.low, c.close, c.volume, c.trades) == (5, 9, -2, 4, 10, 4)


def test_hours_are_counted_from_the_start_of_the_trading_day():
    times = ("2024-01-08T10:29:59", "2024-01-08T10:30", "2024-01-08T13:00")
    assert starts(HOUR, *times) == ["01-08 09:30", "01-08 10:30", "01-08 12:30"]


def test_the_last_candle_of_a_day_is_cut_short():
    assert starts(7 * HOUR, "2024-01-08T16:29", "2024-01-08T16:30") == [
        "01-08 13:30",
        "01-08 16:30",
    ]


def test_a_daily_candle_is_one_trading_day_even_if_that_has_25_hours():
    times = ("2024-11-02T16:30", "2024-11-03T00:30", "2024-11-03T16:29", "2024-11-03T16:30")
    assert starts(DAY, *times) == ["11-02 16:30", "11-03 16:30"]


def test_a_longer_candle_is_made_of_whole_trading_days():
    times = [f"2024-01-{day:02}T10:00" for day in range(8, 12)]
    assert starts(2 * DAY, *times) == ["01-07 16:30", "01-09 16:30"]


@pytest.mark.parametrize("day_starts", ["00:00:00", "01:30:00", "02:30:00", "16:30:00"])
@pytest.mark.parametrize("timezone", [CHICAGO, "America/Havana", "UTC"])
def test_a_client_finds_the_same_days_as_the_exchange(timezone, day_starts):
    """The clocks change at 02:00 in Chicago, and at midnight in Havana."""
    toml = f'[market]\ntimezone = "{timezone}"\nday_starts = {day_starts}\nstandard_products = []\n'
    calendar = Calendar(loader.parse(toml).settings.calendar)
    days = LocalTradingDays(ZoneInfo(timezone), dt.time.fromisoformat(day_starts))
    for change in (dt.date(2024, 3, 10), dt.date(2024, 11, 3)):
        for date in (change + dt.timedelta(days=offset) for offset in (-1, 0, 1, 2)):
            start = calendar.start_of(date)
            assert days.start_of(date) == start
            for time in (start - 1, start, start + HOUR // 2, start + 12 * HOUR):
                assert days.date_of(time) == calendar.date_of(time)
