"""Formats prices and times for people to read, without any floating-point arithmetic."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_protocol.message import SECOND
from bursa_protocol.ticks import round_half_up

# The time zone of an exchange that does not state its own.
DEFAULT_ZONE: Final = ZoneInfo(DEFAULT_TIMEZONE)
_HUNDREDTHS_OF_A_PERCENT: Final = 100 * 100


def price(value: Decimal, decimals: int) -> str:
    """Formats a price with at least `decimals` decimals.

    It never rounds, because a final settlement price may lie between two ticks.
    """
    whole, _, fraction = f"{value:f}".partition(".")
    return f"{whole}.{fraction.rstrip('0').ljust(decimals, '0')}".removesuffix(".")


def change(value: Decimal, base: Decimal, decimals: int) -> str:
    """Formats the difference from a base price, with a plus sign if it is positive."""
    return ("+" if value > base else "") + price(value - base, decimals)


def percent(value: Decimal, base: Decimal) -> str:
    """Formats the change from a base price as a percentage with two decimals.

    Halves are rounded away from zero. The base price must be positive.
    """
    ratio = abs(Fraction(value) / Fraction(base) - 1)
    hundredths = round_half_up(ratio * _HUNDREDTHS_OF_A_PERCENT)
    sign = "+" if value > base else "-" if value < base else ""
    return f"{sign}{hundredths // 100}.{hundredths % 100:02}%"


def rate(value: Decimal) -> str:
    """Formats a funding rate, which is a fraction, as an exact percentage."""
    return f"{price(value * 100, 4)}%"


def local(time_ns: int, zone: ZoneInfo) -> dt.datetime:
    """Converts a message's time to a time zone, and drops the fraction of a second."""
    return dt.datetime.fromtimestamp(time_ns // SECOND, zone)


def clock(time_ns: int, zone: ZoneInfo) -> str:
    """Formats a message's time as the local time of day."""
    return f"{local(time_ns, zone):%H:%M:%S}"
