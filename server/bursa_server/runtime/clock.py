"""Time as the server sees it: the market's clock, and a steady one for time-outs."""

import datetime as dt
import logging
import time
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_server.errors import BursaError, InputError
from bursa_server.market.inputs.values import FIRST_DATE, LAST_DATE
from bursa_server.market.products.calendar import SECOND
from bursa_server.runtime.health import Incident

_EPOCH: Final = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_DAY: Final = 86_400 * SECOND
# Longer downtime needs the operator's word. So does a longer leap while the server runs.
_DISTANT: Final = 31 * _DAY
_LONGEST_LEAP: Final = _DAY
# A step this small is followed at once. A larger one must first last for a while.
_SMALL_STEP: Final = 2 * SECOND
_PROBATION: Final = 60 * SECOND
# It goes on while the machine sleeps, and nobody can set it.
_UPTIME: Final = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)

log = logging.getLogger("bursa.server")


class Clock:
    """The real clock."""

    speed = 1
    # Whether the operator gave this time, so that any gap since the last run is meant.
    is_confirmed = True

    def now(self) -> int:
        """Nanoseconds since the Unix epoch. It may step back."""
        return time.time_ns()

    def steady_s(self) -> float:
        return time.monotonic()

    def mishaps(self) -> list[Incident]:
        return []

    def check_downtime(self, since: int, timezone: str) -> None:
        """Catching up cannot be undone, and the host's clock may be wrong."""
        now = self.now()
        if not self.is_confirmed and now - since > _DISTANT:
            shown, last = (format_time(each - each % SECOND, timezone) for each in (now, since))
            raise BursaError(
                f"the clock, {shown}, is {(now - since) // _DAY:,} days past the "
                f"market's time, {last}, and catching up cannot be undone. If the clock is right, "
                f"start with --clock now. To go on from where the market is, use --clock {last}"
            )


class GuardedClock(Clock):
    """The real clock, except that it goes on steadily when the host's leaps forward."""

    def __init__(self) -> None:
        # How far the host's clock is ahead of this one.
        self.leap = 0
        self._leapt_at = 0
        self.follow_host()

    def host(self) -> tuple[int, int]:
        """The host's time, and its uptime."""
        return time.time_ns(), time.clock_gettime_ns(_UPTIME)

    def follow_host(self) -> None:
        shown, uptime = self.host()
        self._booted = shown - uptime
        self.leap = 0

    def now(self) -> int:
        shown, uptime = self.host()
        leap = shown - uptime - self._booted
        if leap > _SMALL_STEP and abs(leap - self.leap) > _SMALL_STEP:
            self._leapt_at = uptime
            log.error("the host's clock leapt forward", extra={"seconds": leap // SECOND})
        is_believed = leap <= _LONGEST_LEAP and uptime - self._leapt_at >= _PROBATION
        if leap > _SMALL_STEP and not is_believed:
            self.leap = leap
            return shown - leap
        # After a step back it keeps the higher mark, so that the return is no leap.
        self._booted += max(leap, 0)
        self.leap = 0
        return shown

    def mishaps(self) -> list[Incident]:
        self.now()
        if not self.leap:
            return []
        ahead = dt.timedelta(seconds=round(self.leap / SECOND))
        text = f"leapt forward by {ahead}, and the market has not followed. If it is right:"
        return [Incident("clock", "the host's clock", text, ("clock", "now"))]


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


def parse_time(text: str, timezone: str = DEFAULT_TIMEZONE) -> int:
    """An ISO date and time, in that zone unless it gives an offset.

    A time that comes twice is the first. One that the clocks skip is read as if they had not.
    """
    try:
        moment = dt.datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{text!r} is not a time: write it as 2008-04-14T11:00") from None
    if not FIRST_DATE < moment.date() <= LAST_DATE:
        raise InputError(f"{text!r} is not between {FIRST_DATE} and {LAST_DATE}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(timezone))
    return (moment - _EPOCH) // dt.timedelta(microseconds=1) * 1000


def local_time(instant: int, timezone: str) -> dt.datetime:
    moment = dt.datetime.fromtimestamp(instant // SECOND, ZoneInfo(timezone))
    return moment.replace(microsecond=instant % SECOND // 1000)


def format_time(instant: int, timezone: str = DEFAULT_TIMEZONE) -> str:
    """As `parse_time` reads it: with an offset only when an hour comes for the second time."""
    moment = local_time(instant, timezone)
    return (moment if moment.fold else moment.replace(tzinfo=None)).isoformat()


def choose(
    start: str | None, speed: int | None, remembered: str | None, timezone: str = DEFAULT_TIMEZONE
) -> Clock:
    """The clock for `--clock` and `--speed`. `remembered` is where the last run's was set to.

    Catching up cannot be undone, so an exchange that was set to a distant time stays there
    unless it is told `now`.
    """
    real = GuardedClock()
    was_set = start is None and remembered
    if was_set and abs(real.now() - parse_time(was_set, timezone)) > _DISTANT:
        log.warning("the simulated clock goes on; --clock now moves to the real one for good")
        start = remembered
    if start is None or start == "now":
        clock = real if speed is None else SimulatedClock(real.now(), speed)
        clock.is_confirmed = start == "now"
        return clock
    return SimulatedClock(parse_time(start, timezone), 1 if speed is None else speed)
