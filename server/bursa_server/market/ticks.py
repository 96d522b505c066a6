"""The grid of prices that a product may trade at."""

from fractions import Fraction
from math import floor

from bursa_protocol.units import price_to_units
from bursa_server.market.settings import Band


def round_half_up(value: Fraction) -> int:
    return floor(value + Fraction(1, 2))


class Grid:
    """Bands of ticks. A band's top belongs to it, and is a multiple of the next tick too."""

    def __init__(self, bands: tuple[Band, ...]) -> None:
        self.tops = [price_to_units(band.up_to) for band in bands if band.up_to is not None]
        self.ticks = [price_to_units(band.tick) for band in bands]

    def band(self, price: int) -> int:
        index = 0
        for top in self.tops:
            if price <= top:
                break
            index += 1
        return index

    def tick(self, price: int) -> int:
        return self.ticks[self.band(price)]

    def holds(self, price: int) -> bool:
        return price % self.tick(price) == 0

    def nearest(self, value: Fraction) -> int:
        """Rounds half up with the tick of the band that `value` lies in, but never to 0."""
        tick = self.tick(-floor(-value))
        return max(round_half_up(value / tick), 1) * tick

    def at_or_below(self, price: int) -> int:
        return price - price % self.tick(price)

    def at_or_above(self, price: int) -> int:
        price = max(price, 1)
        return price + -price % self.tick(price)

    def above(self, price: int, ticks: int) -> int:
        """The price that many ticks higher, counted along the bands."""
        for index in range(self.band(price + 1), len(self.tops)):
            steps = min(ticks, (self.tops[index] - price) // self.ticks[index])
            price += steps * self.ticks[index]
            ticks -= steps
        return price + ticks * self.ticks[-1]

    def below(self, price: int, ticks: int) -> int:
        """The price that many ticks lower, or the lowest price there is."""
        for index in range(self.band(price), -1, -1):
            bottom = self.tops[index - 1] if index else self.ticks[0]
            steps = min(ticks, (price - bottom) // self.ticks[index])
            price -= steps * self.ticks[index]
            ticks -= steps
        return price
