"""Times in this package, which are whole nanoseconds since the Unix epoch."""

import datetime as dt
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol.message import DAY, to_datetime

MILLISECOND: Final = 1_000_000
_EPOCH_ORDINAL: Final = dt.date(1970, 1, 1).toordinal()


def midnight_utc(date: dt.date) -> int:
    """Returns the time at which a date starts in UTC."""
    return (date.toordinal() - _EPOCH_ORDINAL) * DAY


def to_local(instant: int, zone: str) -> dt.datetime:
    """Converts a time to a `datetime` in the named time zone."""
    return to_datetime(instant).astimezone(ZoneInfo(zone))
