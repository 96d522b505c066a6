"""The true value of a product, which only the simulated traders can see."""

from collections.abc import Callable
from math import exp, log, sqrt
from random import Random
from typing import Final

from bursa_protocol.message import SECOND

# Returns a product's value in price units at a time in nanoseconds. The times never decrease.
ValueSource = Callable[[int], float]

# The seconds of trading over which the price moves by its daily volatility.
_TRADING_DAY_S: Final = 23_400
_YEAR_S: Final = 365 * 86_400
_YEARLY_CARRY: Final = 0.05
# Three volatility regimes overlap, and each is either high or low. A regime is drawn again after
# these mean times, and then has this probability of being high.
_REGIME_LENGTHS_S: Final = (120, 2400, 40_000)
_HIGH_PROBABILITY: Final = 0.25
# Each regime multiplies the volatility by one of these factors. The mean square of a factor is 1.
_HIGH_FACTOR: Final = 1.6
_LOW_FACTOR: Final = sqrt((1 - _HIGH_PROBABILITY * _HIGH_FACTOR**2) / (1 - _HIGH_PROBABILITY))
# The mean time between jumps, which model news, and the fraction of the variance that they cause.
_JUMP_INTERVAL_S: Final = 600
_JUMP_VARIANCE: Final = 0.25
# A longer gap counts as one night, which has this fraction of a trading day's variance.
_MAX_GAP_S: Final = 3 * 3600
_NIGHT_VARIANCE: Final = 0.25
# A gap of more steps than this is simulated as one long step.
_MAX_STEPS: Final = 600
# The value reverts slowly to its start, so that after years the tick is not too coarse for it.
_MEAN_REVERSION_S: Final = 250 * _TRADING_DAY_S
# The volatility of an outside source is estimated over about this time.
_ESTIMATE_S: Final = 1800


class FairValue:
    """A random walk with jumps and changing volatility, in price units.

    The value moves in fixed steps of time and has its own random number generator. Nothing that a
    strategy does can change its path, so two runs with the same seed can be compared.

    If there is a `source`, the value follows it instead of walking, and has no cost of carry.
    """

    def __init__(
        self,
        price: int,
        daily_volatility: float,
        step_s: float,
        now: int,
        rng: Random,
        source: ValueSource | None,
    ) -> None:
        self.daily_volatility = daily_volatility
        # The current volatility as a multiple of the usual one. Its square averages 1.
        self.regime_factor = 1.0
        self._rng = rng
        self._step_s = step_s
        self._step = round(step_s * SECOND)
        self._time = now
        self._regimes = [self._draw_regime() for _ in _REGIME_LENGTHS_S]
        self._spell_factor = 1.0
        self._spell_end = now
        self._combine_regimes()
        self._source = source
        self._source_value = float(price) if source is None else source(now)
        self._carry = _YEARLY_CARRY if source is None else 0.0
        self.reset(self._source_value)

    def start_spell(self, factor: float, end: int) -> None:
        """Multiplies the volatility by `factor` until the time `end`, and ends any other spell."""
        self._spell_factor, self._spell_end = factor, end
        self._combine_regimes()

    def reset(self, price: float) -> None:
        """Sets the spot value, and makes it the level to which the walk reverts."""
        self.spot = float(price)
        self._log_start = self._log_spot = log(price)

    def for_expiry(self, expiry: int) -> float:
        """Returns the value of a series: the spot value plus the cost of carry until `expiry`."""
        return self.spot * exp(self._carry * max(expiry - self._time, 0) / SECOND / _YEAR_S)

    def typical_move(self, seconds: float) -> float:
        """Returns the standard deviation of the move over `seconds`, at the current volatility."""
        return (
            self.spot * self.daily_volatility * self.regime_factor * sqrt(seconds / _TRADING_DAY_S)
        )

    def advance(self, now: int) -> None:
        """Simulates all the whole steps up to `now`."""
        steps = (now - self._time) // self._step
        if steps <= 0:
            return
        self._time += steps * self._step
        gap_s = steps * self._step_s
        if self._spell_factor != 1 and self._time > self._spell_end:
            self.start_spell(1.0, now)
        if self._source is not None:
            self._follow(self._source(now), gap_s)
        elif gap_s > _MAX_GAP_S:
            self._walk(_NIGHT_VARIANCE * _TRADING_DAY_S)
        elif steps > _MAX_STEPS:
            self._walk(gap_s)
        else:
            for _ in range(steps):
                self._walk(self._step_s)
        self.spot = exp(self._log_spot)

    def _follow(self, value: float, seconds: float) -> None:
        """Moves as the source has moved, and updates the estimate of its volatility."""
        move = log(value / self._source_value)
        self._source_value = value
        self._log_spot += move
        if self.daily_volatility:
            variance = (move / self.daily_volatility) ** 2 * _TRADING_DAY_S / seconds
            weight = min(seconds / _ESTIMATE_S, 1.0)
            self.regime_factor = max(
                sqrt((1 - weight) * self.regime_factor**2 + weight * variance), 0.1
            )

    def _walk(self, seconds: float) -> None:
        rng = self._rng
        for index, mean_s in enumerate(_REGIME_LENGTHS_S):
            if rng.random() * mean_s < seconds:
                self._regimes[index] = self._draw_regime()
                self._combine_regimes()
        volatility = self.daily_volatility * self.regime_factor
        if seconds >= _JUMP_INTERVAL_S:
            move = rng.gauss(0, volatility * sqrt(seconds / _TRADING_DAY_S))
        else:
            move = rng.gauss(0, volatility * sqrt((1 - _JUMP_VARIANCE) * seconds / _TRADING_DAY_S))
            if rng.random() * _JUMP_INTERVAL_S < seconds:
                move += rng.gauss(
                    0, volatility * sqrt(_JUMP_VARIANCE * _JUMP_INTERVAL_S / _TRADING_DAY_S)
                )
        self._log_spot += move + (self._log_start - self._log_spot) * seconds / _MEAN_REVERSION_S

    def _draw_regime(self) -> float:
        return _HIGH_FACTOR if self._rng.random() < _HIGH_PROBABILITY else _LOW_FACTOR

    def _combine_regimes(self) -> None:
        first, second, third = self._regimes
        self.regime_factor = first * second * third * self._spell_factor
