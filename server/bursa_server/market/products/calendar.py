"""Trading days, their hours, and expiry dates.

See rules.md#calendar-and-series and rules.md#trading-hours.

A date in this module names a trading day, which may have begun on the evening before. An instant is
in nanoseconds since the Unix epoch.

Daylight saving can skip or repeat a local time. A time of day therefore means the first instant at
which local clocks show that time or a later one. As a result, a day's hours stay in order and each
of them occurs exactly once.
"""

import datetime as dt
from bisect import bisect_right
from itertools import pairwise
from typing import Final

from msgspec import structs

from bursa_protocol.message import SECOND
from bursa_protocol.symbols import Symbol
from bursa_server.market.inputs.hours import DAY_S, seconds_of, seconds_to_end, seconds_to_start
from bursa_server.market.inputs.settings import CalendarSpec

MINUTE: Final = 60 * SECOND
# The expiry date of a perpetual future. The market's clock stops before it.
NO_EXPIRY: Final = dt.date(2099, 12, 31)

_DAY: Final = dt.timedelta(days=1)
_EPOCH: Final = dt.date(1970, 1, 1).toordinal()


class Calendar:
    """Knows which dates are trading days, and converts between local times and instants."""

    def __init__(self, spec: CalendarSpec) -> None:
        self.timezone = spec.timezone
        self.day_starts = spec.day_starts
        self.closures = set(spec.closures)
        self.open_days = set(spec.open_days)
        self._spec = spec
        self._weekends = spec.weekends
        self._offsets = spec.offsets
        self._offset_starts = [second for second, _ in spec.offsets]
        # The local time, in seconds, at which each UTC offset ends.
        self._local_ends = [later[0] + earlier[1] for earlier, later in pairwise(spec.offsets)]
        # The seconds between the start of a trading day and the midnight that begins its date.
        self._lead_s = -seconds_of(spec.day_starts) % DAY_S

    def spec(self) -> CalendarSpec:
        """Returns the calendar as settings, including the changes made since it was created."""
        closures, open_days = tuple(sorted(self.closures)), tuple(sorted(self.open_days))
        return structs.replace(self._spec, closures=closures, open_days=open_days)

    def is_closed_weekend(self, date: dt.date) -> bool:
        """Returns whether `date` is a Saturday or Sunday on which the market does not trade."""
        return date.weekday() >= 5 and not self._weekends and date not in self.open_days

    def is_trading_day(self, date: dt.date) -> bool:
        return not self.is_closed_weekend(date) and date not in self.closures

    def after(self, date: dt.date) -> dt.date:
        """Returns the first trading day after `date`."""
        date += _DAY
        while not self.is_trading_day(date):
            date += _DAY
        return date

    def on_or_before(self, date: dt.date) -> dt.date:
        """Returns `date` if it is a trading day, and otherwise the last trading day before it."""
        while not self.is_trading_day(date):
            date -= _DAY
        return date

    def before(self, date: dt.date) -> dt.date:
        """Returns the last trading day before `date`."""
        return self.on_or_before(date - _DAY)

    def date_of(self, time: int) -> dt.date:
        """Returns the date of an instant. The date changes at `day_starts`, on closed days too."""
        second = time // SECOND
        offset = self._offsets[max(bisect_right(self._offset_starts, second) - 1, 0)][1]
        date = dt.date.fromordinal(_EPOCH + (second + offset + self._lead_s) // DAY_S)
        # The next day may have started already if the clocks were then set back.
        return date + _DAY if time >= self._instant(date, DAY_S) else date

    def start_of(self, date: dt.date) -> int:
        """Returns the instant at which the day `date` starts."""
        return self._instant(date, 0)

    def begins(self, date: dt.date, hour: dt.time) -> int:
        """Returns the instant of `hour` on `date`, for something that begins then."""
        return self._instant(date, seconds_to_start(self.day_starts, hour))

    def ends(self, date: dt.date, hour: dt.time) -> int:
        """Returns the instant of `hour` on `date`, for something that ends then.

        This differs from `begins` only if `hour` is `day_starts`, which here means the day's end.
        """
        return self._instant(date, seconds_to_end(self.day_starts, hour))

    def next_multiple(self, time: int, hours: int) -> int:
        """Returns the first instant after `time` that is a multiple of `hours` since midnight."""
        # The search starts at a midnight that is certain to have passed.
        date, seconds = self.date_of(time) - _DAY, self._lead_s
        while self._instant(date, seconds) <= time:
            seconds += hours * 3600
        return self._instant(date, seconds)

    def is_on_previous_day(self, hour: dt.time) -> bool:
        """Returns whether `hour` falls on the calendar day before the trading day's date."""
        return seconds_to_start(self.day_starts, hour) < self._lead_s

    def _instant(self, date: dt.date, seconds: int) -> int:
        """Returns the instant at which local clocks are `seconds` past the start of `date`."""
        local = (date.toordinal() - _EPOCH) * DAY_S - self._lead_s + seconds
        since, offset = self._offsets[bisect_right(self._local_ends, local)]
        return max(local - offset, since) * SECOND


def month_of(date: dt.date) -> int:
    """Returns a number for the date's month. Consecutive months have consecutive numbers."""
    return date.year * 12 + date.month - 1


def days_of(month: int) -> list[dt.date]:
    """Returns the days of a month that `month_of` has numbered."""
    first, following = [dt.date(m // 12, m % 12 + 1, 1).toordinal() for m in (month, month + 1)]
    return [dt.date.fromordinal(day) for day in range(first, following)]


def symbol_of(root: str, expiry: dt.date, adjustments: int = 0) -> str:
    """Returns a series' symbol, such as `TEL08JUN`, or `TEL08JUNA` after one adjustment."""
    if expiry == NO_EXPIRY:
        return str(Symbol(root, 0, 0))
    return str(Symbol(root, expiry.year, expiry.month, adjustments))


def session_of(day: dt.date) -> str:
    """Returns the name of a trading day's session, such as `20080414`."""
    return day.isoformat().replace("-", "")
