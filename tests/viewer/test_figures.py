"""Tests the formatting of prices and times, and the history of trades."""

import datetime as dt
from zoneinfo import ZoneInfo

import pytest

from bursa_protocol import Side, Trade, price_from_units
from bursa_protocol.candles import Candle, LocalTradingDays
from bursa_web import text
from bursa_web.history import MAX_CANDLES, MAX_TRADES, TradeHistory

MINUTE_NS = 60 * 10**9


@pytest.mark.parametrize(
    ("units", "decimals", "expected"),
    [
        (398_000, 3, "39.800"),
        (783_200_000, 0, "78320"),
        (783_232_500, 0, "78323.25"),
        (1, 4, "0.0001"),
        (0, 3, "0.000"),
        (-1_000, 3, "-0.100"),
        (2**63 - 1, 4, "922337203685477.5807"),
    ],
)
def test_a_price_is_padded_and_never_rounded(units, decimals, expected):
    assert text.price(price_from_units(units), decimals) == expected


@pytest.mark.parametrize(
    ("units", "expected"),
    [(20_001, "+0.01%"), (19_999, "-0.01%"), (20_000, "0.00%"), (50_000, "+150.00%")],
)
def test_a_percentage_rounds_halves_away_from_zero(units, expected):
    assert text.percent(price_from_units(units), price_from_units(20_000)) == expected


@pytest.mark.parametrize(
    ("zone", "month", "expected"),
    [
        ("Europe/Bucharest", 1, "10:00:00"),
        ("Europe/Bucharest", 7, "11:00:00"),
        ("UTC", 7, "08:00:00"),
    ],
)
def test_times_are_in_the_exchanges_zone(zone, month, expected):
    seconds = int(dt.datetime(2008, month, 14, 8, tzinfo=dt.UTC).timestamp())
    assert text.clock(seconds * 10**9 + 999_999_999, ZoneInfo(zone)) == expected


UTC_DAYS = LocalTradingDays(dt.UTC, dt.time())


def history_of(trades):
    history = TradeHistory(UTC_DAYS)
    for minute, qty, units in trades:
        history.add(Trade(minute * MINUTE_NS, "TEL08JUN", 1, qty, units, Side.BUY, 1))
    return history


def test_candles_aggregate_their_periods_and_skip_periods_without_trades():
    history = history_of([(0, 1, 40), (1, 2, 43), (2, 3, 39), (4, 4, 41), (15, 5, 42)])
    assert list(history.candles) == [
        Candle(0, 5 * MINUTE_NS, Trade.scale, 40, 43, 39, 41, 10, 4),
        Candle(15 * MINUTE_NS, 20 * MINUTE_NS, Trade.scale, 42, 42, 42, 42, 5, 1),
    ]


def test_history_keeps_only_the_latest():
    history = history_of((hour * 60, 1, hour) for hour in range(1, 501))
    assert [trade.price_units for trade in history.trades] == list(range(501 - MAX_TRADES, 501))
    assert (len(history.candles), history.candles[-1].close) == (MAX_CANDLES, 500)


def test_a_busted_trade_is_removed_from_the_trades_and_candles(monkeypatch):
    monkeypatch.setattr("bursa_web.history.MAX_BUSTABLE", 3)
    trades = [Trade(n * MINUTE_NS, "TEL08JUN", n, n, 40 + n, Side.BUY, 1) for n in range(1, 7)]
    busted, without = TradeHistory(UTC_DAYS), TradeHistory(UTC_DAYS)
    for trade in trades:
        busted.add(trade)
    for number in (6, 4):
        busted.bust(number)
    for trade in (*trades[:3], trades[4]):
        without.add(trade)
    assert (busted.candles, busted.trades[-1]) == (without.candles, trades[4])
