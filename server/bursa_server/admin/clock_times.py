"""The times to which the operator can move a simulated clock.

See operations.md#a-simulated-clock.
"""

import datetime as dt
import re
from typing import Final

from bursa_server.errors import InputError
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.schedule.timetable import end_of_day
from bursa_server.market.state import Market
from bursa_server.runtime.clock import parse_time

_NAMED_TIMES: Final = ("pre-open", "open", "pre-close", "close", "end of day", "next day")
_TIME_OF_DAY: Final = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?")


def timetable(market: Market) -> dict[str, int]:
    """Returns the current session's named times, such as "open" and "close".

    Each is the earliest such time of any product, except that "end of day" is the last close. A
    name is left out if no product has that phase.
    """
    calendar, day, products = market.calendar, market.day, market.products()
    next_day = calendar.after(day)
    instants = {
        "pre-open": [calendar.begins(day, p.pre_open) for p in products if p.pre_open is not None],
        "open": [calendar.begins(day, p.open) for p in products],
        "pre-close": [calendar.ends(day, p.pre_close) for p in products if p.pre_close is not None],
        "close": [calendar.ends(day, p.close) for p in products],
        "end of day": [end_of_day(market)],
        "next day": [calendar.begins(next_day, p.first_hour()) for p in products]
        or [calendar.start_of(next_day)],
    }
    return {name: min(times) for name, times in instants.items() if times}


def resolve(market: Market, text: str) -> int:
    """Converts a named time, a time of day or a full date and time to an instant.

    Raises InputError if the text is not a time, and OperatorError if no product has the named
    phase.
    """
    if text in _NAMED_TIMES:
        instant = timetable(market).get(text)
        if instant is None:
            raise OperatorError(f"no product of this market has a {text}")
        return instant
    if match := _TIME_OF_DAY.fullmatch(text):
        try:
            time_of_day = dt.time(int(match[1]), int(match[2]), int(match[3] or 0))
        except ValueError:
            raise InputError(f"{text!r} is not a time: write it as 16:30") from None
        # The time at which the trading day starts is also the time at which it ends. It means the
        # end, unless the day is starting at this very instant.
        starts = market.calendar.begins(market.today(), time_of_day)
        return starts if starts == market.now else market.calendar.ends(market.today(), time_of_day)
    return parse_time(text, market.timezone)
