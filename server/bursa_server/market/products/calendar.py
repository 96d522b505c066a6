"""Trading days, expiry dates and Bucharest time: rules.md#calendar-and-series."""

import datetime as dt
from bisect import bisect_right
from typing import Final

from bursa_protocol.symbols import Symbol
from bursa_server.market.inputs.settings import CalendarSpec

SECOND: Final = 1_000_000_000
MINUTE: Final = 60 * SECOND

_DAY: Final = dt.timedelta(days=1)
_EPOCH: Final = dt.date(1970, 1, 1).toordinal()


class Calendar:
    def __init__(self, spec: CalendarSpec) -> None:
        self.closures = set(spec.closures)
        self.offsets = spec.offsets
        self._changes = [second for second, _ in spec.offsets]

    def spec(self) -> CalendarSpec:
        return CalendarSpec(tuple(sorted(self.closures)), self.offsets)

    def is_trading_day(self, date: dt.date) -> bool:
        return date.weekday() < 5 and date not in self.closures

    def after(self, date: dt.date) -> dt.date:
        date += _DAY
        while not self.is_trading_day(date):
            date += _DAY
        return date

    def on_or_before(self, date: dt.date) -> dt.date:
        while not self.is_trading_day(date):
            date -= _DAY
        return date

    def before(self, date: dt.date) -> dt.date:
        return self.on_or_before(date - _DAY)

    def date_of(self, time: int) -> dt.date:
        second = time // SECOND
        return dt.date.fromordinal(_EPOCH + (second + self._offset(second)) // 86_400)

    def instant(self, date: dt.date, clock: dt.time) -> int:
        local = (date.toordinal() - _EPOCH) * 86_400
        local += clock.hour * 3600 + clock.minute * 60 + clock.second
        return (local - self._offset(local - self._offset(local))) * SECOND

    def _offset(self, second: int) -> int:
        return self.offsets[max(bisect_right(self._changes, second) - 1, 0)][1]


def quarter_of(date: dt.date) -> int:
    """Quarters are numbered in one run, so that the next expiry is one more."""
    return date.year * 4 + (date.month - 1) // 3


def expiry_of(quarter: int) -> dt.date:
    """The third Friday of the quarter's last month."""
    fifteenth = dt.date(quarter // 4, quarter % 4 * 3 + 3, 15)
    return fifteenth + _DAY * ((4 - fifteenth.weekday()) % 7)


def symbol_of(root: str, expiry: dt.date, adjustments: int = 0) -> str:
    return str(Symbol(root, expiry.year, expiry.month, adjustments))


def session_of(day: dt.date) -> str:
    return day.isoformat().replace("-", "")
