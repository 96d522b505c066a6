"""The index price of a product, and the band around it. See rules.md#the-mark-price."""

from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from bursa_protocol.units import AVERAGE_SCALE
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.products.instrument import LOWEST_PRICE


class IndexPrice:
    """An index price in one product's terms.

    `units` has the precision of an average price. `nearest` is the index rounded to the tick.
    """

    def __init__(self, price: Decimal, product: ProductSpec) -> None:
        grid, exact = product.grid(), product.scale().exact_units(price)
        lowest = grid.at_or_above(LOWEST_PRICE)
        highest = grid.at_or_below(product.scale().max_price)
        self.price = price
        self.units = floor(exact * AVERAGE_SCALE)
        self.nearest = min(max(grid.nearest(exact), lowest), highest)
        self.has_band = product.mark_band_percent is not None
        width = exact * Fraction(product.mark_band_percent or 0) / 100
        # A band that is narrower than a tick may hold no price, so it always has the nearest one.
        self._low = min(grid.at_or_above(ceil(exact - width)), self.nearest)
        self._high = max(grid.at_or_below(floor(exact + width)), self.nearest)

    def hold(self, price: int) -> int:
        """Returns the price within the band that is closest to `price`."""
        return min(max(price, self._low), self._high) if self.has_band else price
