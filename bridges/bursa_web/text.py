"""Formats prices and times for people to read, without any floating-point arithmetic."""

import datetime as dt
from fractions import Fraction
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol import price_from_units
from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_protocol.message import SECOND
from bursa_protocol.ticks import round_half_up

# The time zone of an exchange that does not state its own.
DEFAULT_ZONE: Final = ZoneInfo(DEFAULT_TIMEZONE)
_HUNDREDTHS_OF_A_PERCENT: Final = 100 * 100


def price(units: int, decimals: int) -> str:
    """Formats a price with at least `decimals` decimals.

    It never rounds, because a final settlement price may lie between two ticks.
    """
    whole, _, fraction = f"{price_from_units(units):f}".partition(".")
    return f"{whole}.{fraction.ljust(decimals, '0')}".removesuffix(".")


def change(units: int, base_units: int, decimals: int) -> str:
    """Formats the difference from a base price, with a plus sign if it is positive."""
    return ("+" if units > base_units else "") + price(units - base_units, decimals)


def percent(units: int, base_units: int) -> str:
    """Formats the change from a base price as a percentage with two decimals.

    Halves are rounded away from zero. The base price must be positive.
    """
    scaled_change = abs(units - base_units) * _HUNDREDTHS_OF_A_PERCENT
    hundredths = round_half_up(Fraction(scaled_change, base_units))
    sign = "+" if units > base_units else "-" if units < base_units else ""
    return f"{sign}{hundredths // 100}.{hundredths % 100:02}%"


def local(time_ns: int, zone: ZoneInfo) -> dt.datetime:
    """Converts a message's time to a time zone, and drops the fraction of a second."""
    return dt.datetime.fromtimestamp(time_ns // SECOND, zone)


def clock(time_ns: int, zone: ZoneInfo) -> str:
    """Formats a message's time as the local time of day."""
    return f"{local(time_ns, zone):%H:%M:%S}"
