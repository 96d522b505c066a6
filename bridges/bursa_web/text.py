"""Prices and times as people read them, worked out in integers."""

import datetime as dt
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol import price_from_units
from bursa_protocol.labels import DEFAULT_TIMEZONE

# Of an exchange that names none.
DEFAULT_ZONE: Final = ZoneInfo(DEFAULT_TIMEZONE)
SECOND_NS: Final = 10**9


def price(units: int, decimals: int) -> str:
    """With at least `decimals` decimals. It never rounds: a final price may lie off the tick."""
    whole, _, fraction = f"{price_from_units(units):f}".partition(".")
    return f"{whole}.{fraction.ljust(decimals, '0')}".removesuffix(".")


def change(units: int, base_units: int, decimals: int) -> str:
    return ("+" if units > base_units else "") + price(units - base_units, decimals)


def percent(units: int, base_units: int) -> str:
    """The change to two decimals, with halves rounded away from zero."""
    hundredths = (abs(units - base_units) * 20_000 + base_units) // (2 * base_units)
    sign = "+" if units > base_units else "-" if units < base_units else ""
    return f"{sign}{hundredths // 100}.{hundredths % 100:02}%"


def local(time_ns: int, zone: ZoneInfo = DEFAULT_ZONE) -> dt.datetime:
    return dt.datetime.fromtimestamp(time_ns // SECOND_NS, zone)


def clock(time_ns: int, zone: ZoneInfo) -> str:
    return f"{local(time_ns, zone):%H:%M:%S}"
