"""Time as the server sees it: the market's clock, and a steady one for time-outs."""

import datetime as dt
import logging
import time
from typing import Final
from zoneinfo import ZoneInfo

from bursa_server.errors import InputError
from bursa_server.market.inputs.values import FIRST_DATE, LAST_DATE
from bursa_server.market.products.calendar import SECOND

ZONE: Final = ZoneInfo("Europe/Bucharest")
_EPOCH: Final = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_DISTANT: Final = 31 * 86_400 * SECOND

log = logging.getLogger("bursa.server")


class Clock:
    """The real clock."""

    speed = 1

    def now(self) -> int:
        """Nanoseconds since the Unix epoch. It may step back."""
        return time.time_ns()

    def steady_s(self) -> float:
        return time.monotonic()


class SimulatedClock(Clock):
    """Starts where it is told, and runs at `speed` times real time. At 0 it stands still."""

    def __init__(self, start: int, speed: int = 1) -> None:
        self.speed = speed
        self.move_to(start)

    def now(self) -> int:
        return self._start + (time.monotonic_ns() - self._started) * self.speed

    def move_to(self, instant: int) -> None:
        self._start = instant
        self._started = time.monotonic_ns()


def parse_time(text: str) -> int:
    """An ISO date and time, in Bucharest unless it gives an offset."""
    try:
        moment = dt.datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a time: write it as 2008-04-14T11:00") from None
    if not FIRST_DATE < moment.date() <= LAST_DATE:
        raise InputError(f"{text!r} is not between {FIRST_DATE} and {LAST_DATE}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZONE)
    return (moment - _EPOCH) // dt.timedelta(microseconds=1) * 1000


def format_time(instant: int) -> str:
    """Bucharest time without a zone, as scripts write it."""
    moment = dt.datetime.fromtimestamp(instant // SECOND, ZONE)
    return moment.replace(microsecond=instant % SECOND // 1000, tzinfo=None).isoformat()


def choose(start: str | None, speed: int | None, remembered: str | None) -> Clock:
    """The clock for `--clock` and `--speed`. `remembered` is where the last run's was set to.

    Catching up cannot be undone, so an exchange that was set to a distant time stays there
    unless it is told `now`.
    """
    real = Clock()
    if start is None and remembered and abs(real.now() - parse_time(remembered)) > _DISTANT:
        log.warning("the simulated clock goes on; --clock now moves to the real one for good")
        start = remembered
    if start is None or start == "now":
        return real if speed is None else SimulatedClock(real.now(), speed)
    return SimulatedClock(parse_time(start), 1 if speed is None else speed)
