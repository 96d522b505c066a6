"""A position's average price, and its profit and fees so far. See rules.md#position-figures.

These figures are only shown to the trader. No money depends on them.
"""

from bursa_protocol.units import AVERAGE_SCALE
from bursa_protocol.valuation import divide_rounded
from bursa_server.market.accounts.exposure import Valuation


class PositionFigures:
    """What a position has done since it was last flat at a settlement."""

    def __init__(self) -> None:
        # The average entry price, in the units of an average. It is kept when the position is
        # closed, in case the closing trade is busted.
        self.average = 0
        self.variation_margin = 0
        self.fees = 0
        self.funding = 0

    def add_fill(self, held: int, qty: int, price: int) -> None:
        """Updates the average for a fill of `qty`, which is negative for a bust.

        `held` is the position before the fill, and is positive if it is on the fill's side.
        """
        after = held + qty
        if held > 0 and after > 0:
            distance = price * AVERAGE_SCALE - self.average
            average = self.average + divide_rounded(distance * qty, after)
            # If contracts have been closed since a busted trade, it cannot be taken out exactly.
            if qty > 0 or 0 < average <= 2 * self.average:
                self.average = average
        elif (after > 0) if qty > 0 else (held > 0 > after or not self.average):
            self.average = price * AVERAGE_SCALE

    def unrealized_pnl(self, net: int, valuation: Valuation) -> int:
        """Returns the gain of `net` contracts from the average price to the mark price."""
        size = valuation.size
        gain = net * (valuation.price * AVERAGE_SCALE - self.average) * size.multiplier
        return divide_rounded(gain, size.scale.value_scale * AVERAGE_SCALE)
