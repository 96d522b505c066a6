"""Closures that the operator declares or cancels. See rules.md#calendar-and-series."""

import datetime as dt

from bursa_server.market.clearing.settlement import settle_expired
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.schedule import listing, timetable
from bursa_server.market.state import Market
from bursa_server.market.trading import price_limits


def add_holiday(market: Market, date: dt.date) -> None:
    """Closes the market on `date`. Today can be closed only before its trading begins."""
    if date == market.day and market.calendar.is_trading_day(date) and _has_opened(market):
        raise OperatorError(f"the market has already opened on {date}: halt its series instead")
    market.calendar.closures.add(date)
    listing.move_last_days_off_closures(market)
    # A final price may have been waiting for the spot trades of that day.
    settle_expired(market, list(market.series.values()))
    _follow_calendar(market)


def cancel_holiday(market: Market, date: dt.date) -> None:
    """Makes a future holiday a trading day again."""
    if date <= market.today():
        raise OperatorError(f"{date} has begun: only a future holiday can be cancelled")
    if market.calendar.is_closed_weekend(date):
        raise OperatorError(f"{date} falls on a weekend, when the market is always closed")
    if date not in market.calendar.closures:
        raise OperatorError(f"{date} is not a holiday")
    listing.reopen_days(market, {date})
    _follow_calendar(market)


def _follow_calendar(market: Market) -> None:
    """Recalculates the timers and the price limits. A theoretical price depends on the calendar."""
    timetable.set_all_timers(market)
    for series in market.series.values():
        price_limits.refresh(market, series)


def _has_opened(market: Market) -> bool:
    """Returns whether today's trading has begun. It may also have ended."""
    if any(series.is_in_session() for series in market.series.values()):
        return True
    starts = [product.first_hour() for product in market.products()]
    return any(market.calendar.begins(market.day, start) <= market.now for start in starts)
