"""How far other users' trades move a product's price. See traders.md#price-impact.

The impact depends only on the net quantity that the agents have sold, so a trade between two other
orders moves nothing. It has a lasting part, which is linear in that quantity, and a temporary part,
which is a concave function of the recent quantity. No sequence of trades can profit from such an
impact, as long as each contract pays for the move that the contracts before it have caused. The
agents' order sizes ensure that.
"""

from math import copysign, exp, log1p
from typing import Final

from bursa_protocol.message import SECOND

# The impact is calibrated on an order that takes this long, and is as large as the usual volume.
CALIBRATION_MINUTES: Final = 10
# The ratio of that order's lasting impact to its temporary impact.
_LASTING_RATIO: Final = 0.8
# The recent quantity decays with this time constant.
_DECAY_MINUTES: Final = 5
# The scale of the temporary impact, as a fraction of the typical move in the calibration's time.
_TEMPORARY_SCALE: Final = 0.1
# The temporary impact of the first contract, as a fraction of the slope of the makers' quotes. The
# rest is left for the lasting impact, and for the orders of other agents and in other series.
_SLOPE_FRACTION: Final = 0.7
# The lasting impact is limited, so that no quantity can overflow a price.
_MAX_LASTING: Final = 5.0


class PriceImpact:
    """The impact on one product, as a fraction of its price.

    `slope` is how much further from the fair value the makers quote each further contract.
    `typical_move` and `usual_volume` are for `CALIBRATION_MINUTES`.
    """

    def __init__(self, slope: float, typical_move: float, usual_volume: float) -> None:
        self._scale = _TEMPORARY_SCALE * typical_move
        self._slope = _SLOPE_FRACTION * slope
        decays = CALIBRATION_MINUTES / _DECAY_MINUTES
        peak = self._temporary(usual_volume * (1 - exp(-decays)) / decays)
        self._lasting_slope = _LASTING_RATIO * peak / usual_volume
        self._time = 0
        self.reset()

    def reset(self) -> None:
        self._lasting = 0.0
        self._recent_qty = 0.0

    def add(self, qty: int, now: int) -> None:
        """Records that other users have bought `qty` more contracts, or sold if it is negative."""
        decay = exp((self._time - now) / (_DECAY_MINUTES * 60 * SECOND))
        self._time = now
        self._recent_qty = self._recent_qty * decay + qty
        self._lasting += self._lasting_slope * qty

    def factor(self, more_qty: int = 0) -> float:
        """Returns the ratio of the price to the fair value, once `more_qty` more are bought."""
        return self.lasting_factor(more_qty) * exp(self._temporary(self._recent_qty + more_qty))

    def lasting_factor(self, more_qty: int = 0) -> float:
        lasting = self._lasting + self._lasting_slope * more_qty
        return exp(max(min(lasting, _MAX_LASTING), -_MAX_LASTING))

    def _temporary(self, qty: float) -> float:
        # Together with the linear part, a logarithm is close to a square root over a wide range.
        return copysign(self._scale * log1p(self._slope * abs(qty) / self._scale), qty)
