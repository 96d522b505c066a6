"""The rule that names the day on which a series expires. See rules.md#calendar-and-series."""

import datetime as dt
from typing import Annotated, Final

from msgspec import Meta

_WEEKS: Final[tuple[str, ...]] = ("first", "second", "third", "fourth", "last")
_WEEKDAYS: Final[tuple[str, ...]] = ("monday", "tuesday", "wednesday", "thursday", "friday")

ExpiryRule = Annotated[
    str,
    Meta(
        pattern=rf"^({'|'.join(_WEEKS)})_({'|'.join(_WEEKDAYS)})\Z",
        description="an expiry is a week and a weekday, such as third_friday or last_thursday",
    ),
]


def named_day(rule: str, days: list[dt.date]) -> dt.date:
    """Returns the day that a rule names, among all the days of a month."""
    week, weekday = rule.split("_")
    matches = [day for day in days if day.weekday() == _WEEKDAYS.index(weekday)]
    return matches[-1 if week == "last" else _WEEKS.index(week)]
