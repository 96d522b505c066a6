"""The random times at which a product's fair value takes its steps."""

from math import log
from random import Random
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol.message import DAY, SECOND, to_datetime
from bursa_sim.agents.profiles import DailyPattern

_MINUTE: Final = 60 * SECOND
_MINUTES_PER_DAY: Final = 1440
# Three regimes overlap, and each is either busy or calm. A regime is drawn again after these mean
# times, and then has this probability of being busy.
_REGIME_MINUTES: Final = (2, 40, 600)
_BUSY_PROBABILITY: Final = 0.25
# A busy regime multiplies the rate of steps by its factor. A calm one keeps the mean rate the same.
# This is a list because mypyc cannot compile a final tuple of floats.
_BUSY_FACTORS: Final = [2.5, 1.9, 1.4]


def draw_exponential(rng: Random) -> float:
    """Does the same as `rng.expovariate(1)`, which is slow because it is written in Python."""
    return -log(1.0 - rng.random())


class StepClock:
    """A Poisson process whose rate follows a daily pattern, with random busy and calm periods.

    Volume and variance both grow with the number of steps, so they follow the same pattern.
    """

    def __init__(self, pattern: DailyPattern, interval_s: float, now: int, rng: Random) -> None:
        weights = [0.0] * _MINUTES_PER_DAY
        for hour, weight in pattern.weights:
            first = round(hour * 60)
            weights[first:] = [float(weight)] * (_MINUTES_PER_DAY - first)
        self.steps_per_day = 86_400 / interval_s
        scale = self.steps_per_day / sum(weights)
        # The usual number of steps in each minute of the local day.
        self._usual_rates = [weight * scale for weight in weights]
        # The usual steps per minute at the times when most of the day's trading takes place.
        self.busy_rate = sum([rate * rate for rate in self._usual_rates]) / self.steps_per_day
        # The time of the latest step.
        self.time = now
        self._zone = ZoneInfo(pattern.zone)
        self._rng = rng
        self._regimes = [self._draw_regime(factor) for factor in _BUSY_FACTORS]
        self._rate = 0.0
        self._minute_end = now
        self._start_minute(now)

    def next_step(self) -> int:
        """Moves to the next step, and returns its time."""
        while True:
            self.time += 1 + int(draw_exponential(self._rng) / self._rate * _MINUTE)
            if self.time < self._minute_end:
                return self.time
            self._start_minute(self._minute_end)

    def skip_to(self, now: int) -> float:
        """Moves to `now`, and returns the expected number of steps on the way.

        Whole days do not count, so that a weekend is like a night.
        """
        steps = 0.0
        self._start_minute(now - (now - self.time) % DAY)
        while self._minute_end <= now:
            steps += self._rate
            self._start_minute(self._minute_end)
        self.time = now
        return steps

    def _start_minute(self, now: int) -> None:
        self.time = now
        self._minute_end = now - now % _MINUTE + _MINUTE
        local = to_datetime(now).astimezone(self._zone)
        self._rate = self._usual_rates[local.hour * 60 + local.minute]
        for index, minutes in enumerate(_REGIME_MINUTES):
            if self._rng.random() * minutes < 1:
                self._regimes[index] = self._draw_regime(_BUSY_FACTORS[index])
            self._rate *= self._regimes[index]

    def _draw_regime(self, busy_factor: float) -> float:
        if self._rng.random() < _BUSY_PROBABILITY:
            return busy_factor
        return (1 - _BUSY_PROBABILITY * busy_factor) / (1 - _BUSY_PROBABILITY)
