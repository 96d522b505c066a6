"""What Bursa ships with: five products, Romania's holidays and Bucharest's time zone."""

import datetime as dt
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib import resources
from typing import Any

import holidays

from bursa_server.market.inputs.settings import CalendarSpec
from bursa_server.market.inputs.values import FIRST_DATE, LAST_DATE
from bursa_server.runtime.clock import ZONE

# Series are listed up to two years ahead of the clock.
_YEARS = range(FIRST_DATE.year - 1, LAST_DATE.year + 4)


@cache
def _file() -> dict[str, Any]:
    return tomllib.loads(
        resources.files("bursa_server.config").joinpath("standard.toml").read_text("utf-8")
    )


def products() -> dict[str, dict[str, Any]]:
    return {root: dict(table) for root, table in _file()["products"].items()}


def calendar(extra_closures: Iterable[dt.date]) -> CalendarSpec:
    closures = {*_public_holidays(), *_file()["closures"], *extra_closures}
    return CalendarSpec(tuple(sorted(day for day in closures if day.weekday() < 5)), _offsets())


@cache
def _public_holidays() -> list[dt.date]:
    return list(holidays.country_holidays("RO", years=_YEARS))


@cache
def _offsets() -> tuple[tuple[int, int], ...]:
    """Each change of the zone's offset, found week by week and then hour by hour."""
    week = 7 * 86_400
    start, end = (
        int(dt.datetime(year, 1, 1, tzinfo=dt.UTC).timestamp())
        for year in (_YEARS.start, _YEARS.stop)
    )
    changes = [(start, _offset(start))]
    for second in range(start, end, week):
        offset = _offset(second + week)
        if offset != changes[-1][1]:
            hours = range(second, second + week + 1, 3600)
            changes.append((next(hour for hour in hours if _offset(hour) == offset), offset))
    return tuple(changes)


def _offset(second: int) -> int:
    offset = dt.datetime.fromtimestamp(second, ZONE).utcoffset() or dt.timedelta()
    return offset // dt.timedelta(seconds=1)
