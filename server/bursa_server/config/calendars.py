"""Looks up a market's holidays and time zone, as the lists that the journal will hold."""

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

# The calendar finds the next trading day by trying each, for every series.
MAX_DAYS_SHUT: Final = 366
# Series are listed up to two years ahead of the clock.
_YEARS: Final = range(FIRST_DATE.year - 1, LAST_DATE.year + 4)
# No zone changes its clocks and changes them back within this.
_STRIDE_S: Final = 6 * 86_400


def resolve(market: MarketConfig) -> CalendarSpec:
    shut = {*_holidays(market.holidays), *market.closures} - set(market.open_days)
    closures = sorted(day for day in shut if market.weekends or day.weekday() < 5)
    _check_closures(closures, market.weekends)
    open_days = sorted(day for day in set(market.open_days) if day.weekday() >= 5)
    return CalendarSpec(
        tuple(closures),
        _offsets(market.timezone),
        market.timezone,
        market.weekends,
        market.day_starts,
        () if market.weekends else tuple(open_days),
    )


def _check_closures(closures: list[dt.date], weekends: bool) -> None:
    first = last = dt.date.min
    for day in closures:
        if (day - last).days > (3 if day.weekday() == 0 and not weekends else 1):
            first = day
        if (day - first).days >= MAX_DAYS_SHUT:
            problem = f"more than the limit of {MAX_DAYS_SHUT} days in a row"
            raise InputError(f"market.closures: from {first} the market is shut for {problem}")
        last = day


@cache
def _holidays(code: str) -> list[dt.date]:
    if code == "none":
        return []
    if code in EntityLoader.get_financial_codes():
        return list(holidays.financial_holidays(code, years=_YEARS))
    if code in EntityLoader.get_country_codes():
        further = standard.closures() if code in ("RO", "ROU") else []
        return [*holidays.country_holidays(code, years=_YEARS), *further]
    markets = ", ".join(sorted(EntityLoader.get_financial_codes()))
    raise InputError(
        f'market.holidays: no calendar is called {code[:80]!r}; give "none", a country\'s code '
        f"such as US, or one of {markets}"
    )


@cache
def _offsets(timezone: str) -> tuple[tuple[int, int], ...]:
    """Each change of the zone's offset, found in strides and then by halving."""
    zone = _zone(timezone)

    def offset_at(second: int) -> int:
        offset = dt.datetime.fromtimestamp(second, zone).utcoffset() or dt.timedelta()
        return offset // dt.timedelta(seconds=1)

    start, end = (
        int(dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp())
        for year in (_YEARS.start, _YEARS.stop)
    )
    changes = [(start, offset_at(start))]
    for second in range(start, end, _STRIDE_S):
        if offset_at(second + _STRIDE_S) != changes[-1][1]:
            stride = range(second, second + _STRIDE_S + 1)
            at = second + bisect_left(stride, True, key=lambda s: offset_at(s) != changes[-1][1])
            changes.append((at, offset_at(at)))
    return tuple(changes)


def _zone(timezone: str) -> zoneinfo.ZoneInfo:
    if timezone != DEFAULT_TIMEZONE:
        # Subscribers are told the name, and `localtime` would mean their own.
        known = zoneinfo.available_timezones() - {"localtime", "Factory"}
        if timezone not in known:
            wanted = timezone[:80]
            by_city = sorted(name for name in known if name.lower().endswith(wanted.lower()))
            close = by_city[:1] if len(wanted) > 2 else []
            close = close or difflib.get_close_matches(wanted, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else "write it as America/Chicago"
            raise InputError(f"market.timezone: no time zone is called {wanted!r}; {hint}")
    return zoneinfo.ZoneInfo(timezone)
