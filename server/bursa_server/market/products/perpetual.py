"""What a perpetual future keeps beyond any other series. See rules.md#perpetual-futures."""

from decimal import Decimal
from fractions import Fraction
from typing import Final

from bursa_protocol.units import shortest_decimal
from bursa_protocol.valuation import divide_rounded
from bursa_server.market.inputs.settings import ProductSpec

RATE_PLACES: Final = 8
RATE_SCALE: Final[int] = 10**RATE_PLACES
# A sample is rounded, because the exact sum of many fractions would grow without limit.
_SAMPLE_SCALE: Final[int] = 10**24
# A sample counts for at most this many times the cap, so that one sample cannot set the rate.
_SAMPLE_LIMIT: Final = 10


class Perpetual:
    """A perpetual future's first reference price, and its current funding interval."""

    def __init__(self, product: ProductSpec) -> None:
        self.first_index: int | None = None
        self.next_funding = 0
        # The number of the interval's samples of the premium, and their sum.
        self.samples = 0
        self.premium_sum = 0
        # Whether the last interval ended without a sample, and so without funding.
        self.missed_funding = False
        self.apply_product(product)

    def apply_product(self, product: ProductSpec) -> None:
        self._interest = _scaled(product.funding_interest_percent)
        self._clamp = _scaled(product.funding_clamp_percent)
        self._cap = _scaled(product.funding_cap_percent)

    def add_sample(self, numerator: int, denominator: int) -> None:
        """Adds a sample of the premium, which is given as a fraction."""
        premium = divide_rounded(numerator * _SAMPLE_SCALE, denominator)
        self.samples += 1
        self.premium_sum += _within(premium, _SAMPLE_LIMIT * self._cap)

    def end_interval(self) -> None:
        self.missed_funding = not self.samples
        self.samples = 0
        self.premium_sum = 0

    def rate(self) -> int | None:
        """Returns the rate so far in parts of `RATE_SCALE`, or None if there is no sample."""
        count, total = self.samples, self.premium_sum
        if not count:
            return None
        # Every term is multiplied by the count, so that the mean need not be rounded.
        total += _within(self._interest * count - total, self._clamp * count)
        return divide_rounded(_within(total, self._cap * count) * RATE_SCALE, count * _SAMPLE_SCALE)


def rate_from_units(rate: int) -> Decimal:
    return shortest_decimal(rate, RATE_PLACES)


def _scaled(percent: Decimal) -> int:
    return int(Fraction(percent) * _SAMPLE_SCALE / 100)


def _within(number: int, limit: int) -> int:
    return max(-limit, min(number, limit))
