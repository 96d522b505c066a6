"""The times that a simulated clock can be sent to: operations.md#a-simulated-clock."""

import datetime as dt
import re
from typing import Final

from bursa_server.errors import InputError
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.schedule.timetable import end_of_day
from bursa_server.market.state import Market
from bursa_server.runtime.clock import parse_time

NAMES: Final = ("pre-open", "open", "pre-close", "close", "end of day", "next day")
_HOUR: Final = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?")


def timetable(market: Market) -> dict[str, int]:
    """When the first product reaches each moment of the session, if any has it."""
    calendar, day, products = market.calendar, market.day, market.products()
    following = calendar.after(day)
    instants = {
        "pre-open": [calendar.begins(day, p.pre_open) for p in products if p.pre_open is not None],
        "open": [calendar.begins(day, p.open) for p in products],
        "pre-close": [calendar.ends(day, p.pre_close) for p in products if p.pre_close is not None],
        "close": [calendar.ends(day, p.close) for p in products],
        "end of day": [end_of_day(market)],
        "next day": [calendar.begins(following, p.first_hour()) for p in products]
        or [calendar.start_of(following)],
    }
    return {name: min(each) for name, each in instants.items() if each}


def resolve(market: Market, text: str) -> int:
    """One of `NAMES`, an hour of the day, or a full date and time."""
    if text in NAMES:
        instant = timetable(market).get(text)
        if instant is None:
            raise OperatorError(f"no product of this market has a {text}")
        return instant
    if match := _HOUR.fullmatch(text):
        try:
            hour = dt.time(int(match[1]), int(match[2]), int(match[3] or 0))
        except ValueError:
            raise InputError(f"{text!r} is not a time: write it as 16:30") from None
        # The hour at which the day starts is its end, unless that start is this very instant.
        starts = market.calendar.begins(market.today(), hour)
        return starts if starts == market.now else market.calendar.ends(market.today(), hour)
    return parse_time(text, market.timezone)
