"""Times of day, which are measured forward from the market's `day_starts`.

See rules.md#trading-hours.
"""

import datetime as dt
from typing import Final

DAY_S: Final = 86_400


def check_hour(name: str, hour: dt.time | None) -> None:
    """Raises ValueError if a time of day has a time zone or a fraction of a second."""
    if hour is not None and (hour.tzinfo is not None or hour.microsecond):
        raise ValueError(f"{name}: hours are whole seconds of the market's time, without a zone")


def seconds_to_start(day_starts: dt.time, hour: dt.time) -> int:
    """Returns the seconds from the trading day's start until something that begins at `hour`.

    An `hour` that equals `day_starts` means the first instant of the day.
    """
    return (seconds_of(hour) - seconds_of(day_starts)) % DAY_S


def seconds_to_end(day_starts: dt.time, hour: dt.time) -> int:
    """Returns the seconds from the trading day's start until something that ends at `hour`.

    An `hour` that equals `day_starts` means the last instant of the day.
    """
    return seconds_to_start(day_starts, hour) or DAY_S


def seconds_of(hour: dt.time) -> int:
    """Returns the seconds from midnight to `hour`."""
    return hour.hour * 3600 + hour.minute * 60 + hour.second
