"""The prices at which a series may trade. See rules.md#products."""

from fractions import Fraction
from math import floor
from operator import index
from typing import SupportsIndex

Bands = tuple[tuple[int | None, int], ...]


def round_half_up(value: Fraction) -> int:
    return floor(value + Fraction(1, 2))


def _as_int(number: SupportsIndex) -> int:
    """Converts an integer such as numpy's, because compiled code accepts only Python's own."""
    return number if isinstance(number, int) else index(number)


class TickGrid:
    """The valid prices of a product, in the wire's units. Its tick may differ by price band.

    `bands` holds (top, tick) pairs in rising order, and the last band has no top. A band's top
    belongs to that band, and is also a multiple of the next band's tick. The grid knows nothing of
    price limits, and continues to 0 and below.
    """

    def __init__(self, bands: Bands) -> None:
        self.bands = bands
        self._tops = [top for top, _ in bands if top is not None]
        self._ticks = [tick for _, tick in bands]

    def __reduce__(self) -> tuple[type["TickGrid"], tuple[Bands]]:
        return TickGrid, (self.bands,)

    def __repr__(self) -> str:
        return f"TickGrid({self.bands})"

    def tick(self, price: SupportsIndex) -> int:
        """Returns the tick of the band that a price lies in."""
        return self._tick(_as_int(price))

    def holds(self, price: SupportsIndex) -> bool:
        """Returns whether a price is on the grid."""
        units = _as_int(price)
        return units % self._tick(units) == 0

    def nearest(self, value: Fraction | SupportsIndex) -> int:
        """Rounds half up to the grid, with the tick of the band that `value` lies in."""
        # The test for a protocol is slow, and so is arithmetic with fractions.
        if type(value) is not Fraction and isinstance(value, SupportsIndex):
            top, bottom = _as_int(value), 1
        else:
            top, bottom = Fraction(value).as_integer_ratio()
        tick = self._tick(-(-top // bottom))
        return (2 * top + bottom * tick) // (2 * bottom * tick) * tick

    def at_or_below(self, price: SupportsIndex) -> int:
        """Rounds down to the grid."""
        units = _as_int(price)
        return units - units % self._tick(units)

    def at_or_above(self, price: SupportsIndex) -> int:
        """Rounds up to the grid."""
        units = _as_int(price)
        return units + -units % self._tick(units)

    def above(self, price: SupportsIndex, ticks: SupportsIndex = 1) -> int:
        """Returns the price that is `ticks` ticks above a price on the grid, across bands."""
        return self._above(_as_int(price), _as_int(ticks))

    def below(self, price: SupportsIndex, ticks: SupportsIndex = 1) -> int:
        """Returns the price that is `ticks` ticks below a price on the grid, across bands."""
        return self._below(_as_int(price), _as_int(ticks))

    def _tick(self, price: int) -> int:
        return self._ticks[self._band(price)]

    def _above(self, price: int, ticks: int) -> int:
        for band in range(self._band(price + 1), len(self._tops)):
            steps = min(ticks, (self._tops[band] - price) // self._ticks[band])
            price += steps * self._ticks[band]
            ticks -= steps
        return price + ticks * self._ticks[-1]

    def _below(self, price: int, ticks: int) -> int:
        for band in range(self._band(price), 0, -1):
            steps = min(ticks, (price - self._tops[band - 1]) // self._ticks[band])
            price -= steps * self._ticks[band]
            ticks -= steps
        return price - ticks * self._ticks[0]

    def _band(self, price: int) -> int:
        band = 0
        for top in self._tops:
            if price <= top:
                break
            band += 1
        return band
