"""Times, numbers and text, to and from a field's value."""

import datetime as dt
import re
from decimal import Decimal
from functools import lru_cache
from typing import Final

_EPOCH: Final = dt.datetime(1970, 1, 1)
_UNPRINTABLE: Final = re.compile(r"[^ -~]")


@lru_cache(maxsize=64)
def timestamp(ms: int) -> str:
    """A UTCTimestamp, from milliseconds since the epoch."""
    return f"{_EPOCH + dt.timedelta(milliseconds=ms):%Y%m%d-%H:%M:%S}.{ms % 1000:03}"


@lru_cache(maxsize=64)
def epoch_s(stamp: str) -> int:
    """Of a well-formed UTCTimestamp's first 17 characters. A 61st second runs into the next."""
    days = (dt.datetime(int(stamp[:4]), int(stamp[4:6]), 1) - _EPOCH).days + int(stamp[6:8]) - 1
    return days * 86_400 + int(stamp[9:11]) * 3600 + int(stamp[12:14]) * 60 + int(stamp[15:17])


def date(day: dt.date) -> str:
    return f"{day:%Y%m%d}"


@lru_cache(maxsize=4096)
def decimal(units: int, places: int = 4) -> str:
    """A price by default. It has no exponent and no trailing zeros."""
    whole, fraction = divmod(abs(units), 10**places)
    return f"{'-' if units < 0 else ''}{whole}.{fraction:0{places}}".rstrip("0").rstrip(".")


def plain(number: Decimal) -> str:
    return f"{number:f}"


def printable(text: str) -> str:
    """Others' text, such as an order's label, must not end a field or start one."""
    return _UNPRINTABLE.sub("?", text)
