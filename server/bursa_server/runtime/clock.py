"""The server's clocks, and the conversion of times to and from text.

A `Clock` gives two times. `now` is the wall-clock time that drives the market, and may be
simulated. `steady_s` is a monotonic time for timeouts and rate limits.
"""

import datetime as dt
import logging
import time
from collections.abc import Callable
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_protocol.message import SECOND
from bursa_server.errors import BursaError, InputError
from bursa_server.market.inputs.values import FIRST_DATE, LAST_DATE
from bursa_server.runtime.health import Incident

_EPOCH: Final = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_DAY: Final = 86_400 * SECOND
# The operator must confirm a longer downtime than this, and a longer leap while the server runs.
_MAX_UNCONFIRMED_GAP: Final = 31 * _DAY
_MAX_UNCONFIRMED_LEAP: Final = _DAY
# A forward step this small is followed at once. A larger one must first last for the settling time.
_SMALL_STEP: Final = 2 * SECOND
_LEAP_SETTLING_TIME: Final = 60 * SECOND
# This clock keeps running while the machine is suspended, and nobody can set it.
_UPTIME: Final = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)

log = logging.getLogger("bursa.server")


class Clock:
    """The host's real clock, and the base class of the other clocks."""

    speed = 1
    # This is true if the operator chose the time, so that any gap since the last run is intended.
    is_confirmed = True
    # Returns a monotonic time in seconds. A request reads it often, so it has no wrapper.
    steady_s: Callable[[], float] = staticmethod(time.monotonic)

    def now(self) -> int:
        """Returns the nanoseconds since the Unix epoch. The result may go backwards."""
        return time.time_ns()

    def incidents(self) -> list[Incident]:
        """Returns the clock's problems that need the operator's attention."""
        return []

    def check_downtime(self, since: int, timezone: str) -> None:
        """Raises BursaError if the clock is over 31 days past `since` and is not confirmed.

        The host's clock may be wrong, and the market cannot undo the steps that it takes to catch
        up.
        """
        now = self.now()
        if not self.is_confirmed and now - since > _MAX_UNCONFIRMED_GAP:
            current, last = (format_time(at - at % SECOND, timezone) for at in (now, since))
            raise BursaError(
                f"the clock, {current}, is {(now - since) // _DAY:,} days past the "
                f"market's time, {last}, and catching up cannot be undone. If the clock is right, "
                f"start with --clock now. To go on from where the market is, use --clock {last}"
            )


class GuardedClock(Clock):
    """A real clock that does not follow a sudden forward leap of the host's clock at once.

    It detects a leap by comparing the host's time with its uptime, and continues at a steady pace
    meanwhile. A leap of up to a day is accepted once it has lasted a minute. A longer one is
    accepted only through `follow_host`.
    """

    def __init__(self) -> None:
        # How far the host's clock is ahead of this one, in nanoseconds.
        self.leap = 0
        self._leapt_at = 0
        self.follow_host()

    def read_host(self) -> tuple[int, int]:
        """Returns the host's wall-clock time and its uptime, both in nanoseconds."""
        return time.time_ns(), time.clock_gettime_ns(_UPTIME)

    def follow_host(self) -> None:
        """Accepts the host's current time as correct, however far it has leapt."""
        host_time, uptime = self.read_host()
        self._boot_time = host_time - uptime
        self.leap = 0

    def now(self) -> int:
        host_time, uptime = self.read_host()
        leap = host_time - uptime - self._boot_time
        if leap > _SMALL_STEP and abs(leap - self.leap) > _SMALL_STEP:
            self._leapt_at = uptime
            log.error("the host's clock leapt forward", extra={"seconds": leap // SECOND})
        is_accepted = (
            leap <= _MAX_UNCONFIRMED_LEAP and uptime - self._leapt_at >= _LEAP_SETTLING_TIME
        )
        if leap > _SMALL_STEP and not is_accepted:
            self.leap = leap
            return host_time - leap
        # A step back leaves the boot time unchanged, so that the host's return to the right time is
        # not mistaken for a leap.
        self._boot_time += max(leap, 0)
        self.leap = 0
        return host_time

    def incidents(self) -> list[Incident]:
        self.now()
        if not self.leap:
            return []
        ahead = dt.timedelta(seconds=round(self.leap / SECOND))
        text = (
            f"leapt forward by {ahead}, and the market has not followed. If the new time is right:"
        )
        return [Incident("clock", "the host's clock", text, ("clock", "now"))]


class SimulatedClock(Clock):
    """A clock that begins at `start` and runs at `speed` times real time. At 0 it stands still."""

    # Whether `start` was remembered from an earlier run, and not given by the operator.
    is_resumed = False

    def __init__(self, start: int, speed: int = 1) -> None:
        self.speed = speed
        self.move_to(start)

    def now(self) -> int:
        return self._start + (time.monotonic_ns() - self._started) * self.speed

    def move_to(self, instant: int) -> None:
        self._start = instant
        self._started = time.monotonic_ns()


def parse_time(text: str, timezone: str = DEFAULT_TIMEZONE) -> int:
    """Converts an ISO date and time to nanoseconds since the epoch, or raises InputError.

    The text is read in `timezone` unless it has an offset. When daylight saving time makes a time
    occur twice, the first is meant. A time that is skipped is read as if the clocks had not
    changed.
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
    """Converts nanoseconds since the epoch to a datetime in `timezone`."""
    moment = dt.datetime.fromtimestamp(instant // SECOND, ZoneInfo(timezone))
    return moment.replace(microsecond=instant % SECOND // 1000)


def format_time(instant: int, timezone: str = DEFAULT_TIMEZONE) -> str:
    """Formats a time so that `parse_time` can read it back.

    The text has an offset only in the hour that is repeated when daylight saving time ends.
    """
    moment = local_time(instant, timezone)
    return (moment if moment.fold else moment.replace(tzinfo=None)).isoformat()


def choose_clock(
    start: str | None, speed: int | None, remembered: str | None, timezone: str = DEFAULT_TIMEZONE
) -> Clock:
    """Returns the clock that the options `--clock` and `--speed` ask for.

    `remembered` is the time at which the last run's simulated clock started, if it had one.
    Catching up cannot be undone, so an exchange whose simulated time is far from the real time
    stays on its simulated clock unless `start` is "now".
    """
    real = GuardedClock()
    previous_start = start is None and remembered
    if (
        previous_start
        and abs(real.now() - parse_time(previous_start, timezone)) > _MAX_UNCONFIRMED_GAP
    ):
        log.warning(
            "continuing on the simulated clock; --clock now switches to the real one permanently"
        )
        resumed = SimulatedClock(
            parse_time(previous_start, timezone), 1 if speed is None else speed
        )
        resumed.is_resumed = True
        return resumed
    if start is None or start == "now":
        clock = real if speed is None else SimulatedClock(real.now(), speed)
        clock.is_confirmed = start == "now"
        return clock
    return SimulatedClock(parse_time(start, timezone), 1 if speed is None else speed)
