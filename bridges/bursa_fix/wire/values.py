"""Converts times, numbers and text to and from the values of FIX fields."""

import datetime as dt
import re
from functools import lru_cache
from typing import Final

NS_PER_MS: Final = 1_000_000

_EPOCH: Final = dt.datetime(1970, 1, 1)
_UNPRINTABLE: Final = re.compile(r"[^ -~]")


@lru_cache(maxsize=64)
def format_timestamp(ms: int) -> str:
    """Returns the UTCTimestamp for a time in milliseconds since the epoch."""
    return f"{_EPOCH + dt.timedelta(milliseconds=ms):%Y%m%d-%H:%M:%S}.{ms % 1000:03}"


@lru_cache(maxsize=64)
def parse_timestamp_s(stamp: str) -> int:
    """Returns the seconds since the epoch for the first 17 characters of a valid UTCTimestamp.

    A leap second counts as the first second of the next minute.
    """
    days = (dt.datetime(int(stamp[:4]), int(stamp[4:6]), 1) - _EPOCH).days + int(stamp[6:8]) - 1
    return days * 86_400 + int(stamp[9:11]) * 3600 + int(stamp[12:14]) * 60 + int(stamp[15:17])


def format_date(day: dt.date) -> str:
    return f"{day:%Y%m%d}"


@lru_cache(maxsize=4096)
def format_units(units: int, places: int) -> str:
    """Formats a fixed-point number, such as a price, with no exponent or trailing zeros."""
    whole, fraction = divmod(abs(units), 10**places)
    return f"{'-' if units < 0 else ''}{whole}.{fraction:0{places}}".rstrip("0").rstrip(".")


def printable(text: str) -> str:
    """Replaces each character that is not printable ASCII with a question mark.

    Text from elsewhere, such as an order's label, must not be able to end a field or start one.
    """
    return _UNPRINTABLE.sub("?", text)
