"""Resolves a market's holidays and time zone into explicit lists, which are then journaled."""

import datetime as dt
import difflib
import zoneinfo
from bisect import bisect_left
from functools import cache
from typing import Final

import holidays
from holidays.registry import EntityLoader

from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_server.config import standard
from bursa_server.config.tables import MarketConfig
from bursa_server.errors import InputError
from bursa_server.market.inputs.settings import CalendarSpec
from bursa_server.market.inputs.values import FIRST_DATE, LAST_DATE

# Closures are limited because the calendar finds the next trading day by trying each day in turn,
# and does so for every series.
_MAX_DAYS_CLOSED: Final = 366
# Series are listed up to two years ahead of the clock.
_YEARS: Final = range(FIRST_DATE.year - 1, LAST_DATE.year + 4)
# No time zone changes its offset and changes it back within this many seconds.
_SCAN_STEP_S: Final = 6 * 86_400


def resolve(market: MarketConfig) -> CalendarSpec:
    """Returns the calendar that a `[market]` table describes.

    Raises InputError for an unknown time zone or holiday calendar, or a closure that is too long.
    """
    closed = {*_holidays(market.holidays), *market.closures} - set(market.open_days)
    closures = sorted(day for day in closed if market.weekends or day.weekday() < 5)
    _check_closures(closures, market.weekends)
    open_days = sorted(day for day in set(market.open_days) if day.weekday() >= 5)
    return CalendarSpec(
        tuple(closures),
        _utc_offsets(market.timezone),
        market.timezone,
        market.weekends,
        market.day_starts,
        () if market.weekends else tuple(open_days),
    )


def _check_closures(closures: list[dt.date], weekends: bool) -> None:
    """Raises InputError if the market is closed for too many consecutive days."""
    first = last = dt.date.min
    for day in closures:
        if (day - last).days > (3 if day.weekday() == 0 and not weekends else 1):
            first = day
        if (day - first).days >= _MAX_DAYS_CLOSED:
            problem = f"more than the limit of {_MAX_DAYS_CLOSED} days in a row"
            raise InputError(f"market.closures: from {first} the market is shut for {problem}")
        last = day


@cache
def _holidays(code: str) -> list[dt.date]:
    """Returns the holidays of a country or a financial market, from the `holidays` library."""
    if code == "none":
        return []
    if code in EntityLoader.get_financial_codes():
        return list(holidays.financial_holidays(code, years=_YEARS))
    if code in EntityLoader.get_country_codes():
        extra = standard.closures() if code in ("RO", "ROU") else []
        return [*holidays.country_holidays(code, years=_YEARS), *extra]
    markets = ", ".join(sorted(EntityLoader.get_financial_codes()))
    raise InputError(
        f'market.holidays: no calendar is called {code[:80]!r}; give "none", a country\'s code '
        f"such as US, or one of {markets}"
    )


@cache
def _utc_offsets(timezone: str) -> tuple[tuple[int, int], ...]:
    """Returns each change of a zone's UTC offset, as a Unix time and the new offset in seconds.

    The zone is sampled every few days, and a binary search then finds the exact second of a change.
    """
    zone = _zone(timezone)

    def offset_at(second: int) -> int:
        offset = dt.datetime.fromtimestamp(second, zone).utcoffset() or dt.timedelta()
        return offset // dt.timedelta(seconds=1)

    start, end = (
        int(dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp())
        for year in (_YEARS.start, _YEARS.stop)
    )
    changes = [(start, offset_at(start))]
    for second in range(start, end, _SCAN_STEP_S):
        if offset_at(second + _SCAN_STEP_S) != changes[-1][1]:
            seconds = range(second, second + _SCAN_STEP_S + 1)
            changed_at = second + bisect_left(
                seconds, True, key=lambda s: offset_at(s) != changes[-1][1]
            )
            changes.append((changed_at, offset_at(changed_at)))
    return tuple(changes)


def _zone(timezone: str) -> zoneinfo.ZoneInfo:
    """Returns the named time zone, or raises InputError with a suggestion."""
    if timezone != DEFAULT_TIMEZONE:
        # The name is sent to subscribers, for whom `localtime` would mean their own zone.
        known = zoneinfo.available_timezones() - {"localtime", "Factory"}
        if timezone not in known:
            wanted = timezone[:80]
            by_city = sorted(name for name in known if name.lower().endswith(wanted.lower()))
            matches = by_city[:1] if len(wanted) > 2 else []
            matches = matches or difflib.get_close_matches(wanted, known, n=1)
            hint = f"did you mean {matches[0]!r}?" if matches else "write it as America/Chicago"
            raise InputError(f"market.timezone: no time zone is called {wanted!r}; {hint}")
    return zoneinfo.ZoneInfo(timezone)
