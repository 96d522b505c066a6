"""What a product is really worth, which only the simulated traders can see."""

from math import exp, log, sqrt
from random import Random
from typing import Final

SECOND: Final = 1_000_000_000
# Of trading, in which the price moves by its daily volatility.
DAY_S: Final = 23_400
_YEAR_S: Final = 365 * 86_400
_YEARLY_CARRY: Final = 0.05
# Three spells overlap, each calm or stormy. These are their mean lengths, and stormy ones' weight.
_SPELLS_S: Final = (120, 2400, 40_000)
_STORMY_SHARE: Final = 0.25
_STORMY: Final = 1.6
_CALM: Final = sqrt((1 - _STORMY_SHARE * _STORMY**2) / (1 - _STORMY_SHARE))
# News comes this often in ordinary weather, and makes up this share of the variance.
_NEWS_S: Final = 600
_NEWS_SHARE: Final = 0.25
# A longer gap is crossed in one step. A night moves the price about half as far as a day.
_GAP_S: Final = 3 * 3600
_NIGHT_SHARE: Final = 0.25
_MOST_STEPS: Final = 600
# It is drawn back to where it began, so that years of wandering do not leave the tick too coarse.
_RETURN_S: Final = 250 * DAY_S


class FairValue:
    """A random walk with jumps, in the wire's price units.

    It moves on a grid of steps with a generator of its own, so nothing that a strategy does changes
    its path: two runs with one seed can be compared.
    """

    def __init__(self, price: int, daily: float, step_s: float, now: int, chance: Random) -> None:
        self.daily = daily
        # How much livelier than usual the market is now. Its square averages 1.
        self.weather = 1.0
        self._chance = chance
        self._step_s = step_s
        self._step = round(step_s * SECOND)
        self._at = now
        self._spells = [self._draw_spell() for _ in _SPELLS_S]
        self._note_weather()
        self.anchor(price)

    def anchor(self, price: float) -> None:
        self.spot = float(price)
        self._home = self._log = log(price)

    def of_series(self, expiry: int) -> float:
        """One value serves all expiries, each with the cost of carrying until then."""
        return self.spot * exp(_YEARLY_CARRY * max(expiry - self._at, 0) / SECOND / _YEAR_S)

    def move_in(self, seconds: float) -> float:
        """How far it typically moves in that time, as things are now."""
        return self.spot * self.daily * self.weather * sqrt(seconds / DAY_S)

    def advance(self, now: int) -> None:
        steps = (now - self._at) // self._step
        if steps <= 0:
            return
        self._at += steps * self._step
        gap_s = steps * self._step_s
        if gap_s > _GAP_S:
            self._walk(_NIGHT_SHARE * DAY_S)
        elif steps > _MOST_STEPS:
            self._walk(gap_s)
        else:
            for _ in range(steps):
                self._walk(self._step_s)
        self.spot = exp(self._log)

    def _walk(self, seconds: float) -> None:
        chance = self._chance
        for at, mean_s in enumerate(_SPELLS_S):
            if chance.random() * mean_s < seconds:
                self._spells[at] = self._draw_spell()
                self._note_weather()
        size = self.daily * self.weather
        if seconds >= _NEWS_S:
            move = chance.gauss(0, size * sqrt(seconds / DAY_S))
        else:
            move = chance.gauss(0, size * sqrt((1 - _NEWS_SHARE) * seconds / DAY_S))
            if chance.random() * _NEWS_S < seconds:
                move += chance.gauss(0, size * sqrt(_NEWS_SHARE * _NEWS_S / DAY_S))
        self._log += move + (self._home - self._log) * seconds / _RETURN_S

    def _draw_spell(self) -> float:
        return _STORMY if self._chance.random() < _STORMY_SHARE else _CALM

    def _note_weather(self) -> None:
        first, second, third = self._spells
        self.weather = first * second * third
