"""The true value of a product, which only the simulated traders can see."""

from collections.abc import Callable
from math import exp, log, sqrt
from random import Random
from typing import Final

from bursa_protocol import Definition
from bursa_protocol.message import DAY, SECOND
from bursa_sim.agents.step_clock import StepClock, draw_exponential
from bursa_sim.times import midnight_utc

# Returns a product's value in price units at a time in nanoseconds. The times never decrease.
ValueSource = Callable[[int], float]

_YEAR: Final = 365 * DAY
_YEARLY_CARRY: Final = 0.05
# This share of the steps changes the yearly rate of carry, and the others change the spot value.
_CARRY_PROBABILITY: Final = 0.05
# This share of the steps consists of jumps, which are so many times larger than the others.
_JUMP_PROBABILITY: Final = 0.003
_JUMP_SCALE: Final = 9.0
# The variances that an average step adds. A Laplace variable of mean size 1 has a variance of 2.
_STEP_VARIANCE: Final = 2 * (1 + _JUMP_PROBABILITY * (_JUMP_SCALE**2 - 1))
_SPOT_VARIANCE: Final = _STEP_VARIANCE * (1 - _CARRY_PROBABILITY)
_CARRY_VARIANCE: Final = _STEP_VARIANCE * _CARRY_PROBABILITY
# An insider knows each step this long before the market does.
_INSIDER_LEAD: Final = 120 * SECOND
# A longer gap, such as a night, is simulated as one long step.
_MAX_GAP: Final = 600 * SECOND
# Both numbers revert slowly to their start, so that they stay realistic for years.
_SPOT_REVERSION: Final = 350 * DAY
_CARRY_REVERSION: Final = 20 * DAY
# The size of an outside source's steps is estimated from about this many of them. The estimate is
# at least this fraction of the usual size.
_ESTIMATE_STEPS: Final = 100
_MIN_ESTIMATE: Final = 0.05


def carry_until(definition: Definition) -> int:
    """Returns the time until which a series has a cost of carry. A perpetual future has none."""
    return 0 if definition.is_perpetual else midnight_utc(definition.expiry)


class Step:
    """A move of the spot value and of the rate of carry, in multiples of the mean step.

    `scale` is the mean size of the distribution from which the move was drawn.
    """

    def __init__(self, time: int, spot: float, carry: float, scale: float) -> None:
        self.time = time
        self.spot = spot
        self.carry = carry
        self.scale = scale


class FairValue:
    """A random walk of the spot value, in price units, and of the rate of carry.

    The walk has its own random number generator. Nothing that a strategy does can change its path,
    so two runs with the same seed can be compared. Price impact is added on top of it.

    If there is a `source`, the value follows it instead of walking, and has no cost of carry.
    """

    def __init__(
        self, price: int, clock: StepClock, rng: Random, source: ValueSource | None
    ) -> None:
        self.clock = clock
        # The mean size of a step as a fraction of the price, without any volatile spell.
        self.usual_step = 0.0
        self._rng = rng
        self._time = clock.time
        self._source = source
        self._source_value = float(price) if source is None else source(clock.time)
        self._usual_carry = self._carry = _YEARLY_CARRY if source is None else 0.0
        self._source_factor = self._spell_factor = 1.0
        self._spell_end = 0
        # The steps that have been drawn but have not happened yet. There is always at least one.
        self._coming = [self._draw_step()]
        self.next_step_time = self._coming[0].time
        self.reset(self._source_value)

    @property
    def mean_step(self) -> float:
        """The current mean size of a step, as a fraction of the price."""
        return self.usual_step * self._source_factor * self._spell_factor

    def set_volatility(self, daily_volatility: float) -> None:
        self.usual_step = daily_volatility / sqrt(_SPOT_VARIANCE * self.clock.steps_per_day)

    def typical_move(self, steps: float) -> float:
        """Returns the standard deviation of the move over some steps, in mean steps."""
        return sqrt(_SPOT_VARIANCE * steps)

    def reset(self, price: float) -> None:
        """Sets the spot value, and makes it the level to which the walk reverts."""
        self.spot = self._start = float(price)

    def start_spell(self, factor: float, end: int) -> None:
        """Multiplies the volatility by `factor` until the time `end`, and ends any other spell."""
        self._spell_factor, self._spell_end = factor, end

    def years_to(self, expiry: int) -> float:
        return max(expiry - self._time, 0) / _YEAR

    def for_expiry(self, expiry: int) -> float:
        """Returns the value of a series: the spot value plus the cost of carry until `expiry`."""
        return self.spot * exp(self._carry * self.years_to(expiry))

    def foreseen(self, expiry: int) -> float:
        """Returns the value of a series after the coming steps, which only an insider knows."""
        if self._source is not None:
            return self.spot
        years = self.years_to(expiry)
        move = sum([step.spot + step.carry * years for step in self._coming])
        return self.for_expiry(expiry) * exp(move * self.mean_step)

    def advance(self, now: int) -> Step | None:
        """Takes all the steps up to `now`. Returns their sum, or None if there were none."""
        coming = self._coming
        if now < self.next_step_time:
            return None
        if now > self._spell_end:
            self._spell_factor = 1.0
        total = Step(now, 0.0, 0.0, 1.0)
        is_gap = now - self.clock.time > _MAX_GAP
        if is_gap:
            steps = self.clock.skip_to(now)
            total.spot = self._rng.gauss(0, self.typical_move(steps))
            total.carry = self._rng.gauss(0, sqrt(_CARRY_VARIANCE * steps))
        while self.clock.time <= now + _INSIDER_LEAD:
            coming.append(self._draw_step())
        taken = 0
        while coming[taken].time <= now:
            step = coming[taken]
            taken += 1
            total.spot += step.spot
            total.carry += step.carry
            total.scale = step.scale
        del coming[:taken]
        self.next_step_time = coming[0].time
        if self._source is None:
            self._walk(total, now - self._time)
        else:
            self._follow(self._source(now), total, is_gap)
        self._time = now
        return total

    def _draw_step(self) -> Step:
        """Draws a step from a Laplace distribution, which `takers.py` relies on."""
        rng = self._rng
        scale = _JUMP_SCALE if rng.random() < _JUMP_PROBABILITY else 1.0
        move = draw_exponential(rng) * (scale if rng.random() < 0.5 else -scale)
        if rng.random() < _CARRY_PROBABILITY:
            return Step(self.clock.next_step(), 0.0, move, scale)
        return Step(self.clock.next_step(), move, 0.0, scale)

    def _walk(self, step: Step, elapsed: int) -> None:
        size = self.mean_step
        if size:
            reversion = log(self._start / self.spot) * min(elapsed / _SPOT_REVERSION, 1.0)
            self.spot *= exp(step.spot * size + reversion)
            reversion = (self._usual_carry - self._carry) * min(elapsed / _CARRY_REVERSION, 1.0)
            self._carry += step.carry * size + reversion

    def _follow(self, value: float, step: Step, is_gap: bool) -> None:
        """Moves as the source has moved, and rewrites `step` to match."""
        move = log(value / self._source_value)
        self._source_value = value
        self.spot *= exp(move * self._spell_factor)
        step.spot, step.carry, step.scale = 0.0, 0.0, 1.0
        if self.usual_step and not is_gap:
            size = move / self.usual_step
            step.spot = size / self._source_factor
            change = (abs(size) - self._source_factor) / _ESTIMATE_STEPS
            self._source_factor = max(self._source_factor + change, _MIN_ESTIMATE)
