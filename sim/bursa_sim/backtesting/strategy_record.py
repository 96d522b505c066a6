"""The measurements of one strategy's run. Times are in nanoseconds, and money is in units."""

from dataclasses import dataclass, field
from typing import Final

from bursa_protocol import Filled, Statement
from bursa_protocol.units import STANDARD

MARKOUT_HORIZONS_S: Final = (1, 10, 60, 300)
# Dividing a markout's gain by this gives money units. A gain is twice a price difference times a
# multiplier, and it stays unrounded so that an average is rounded only once.
MARKOUT_SCALE: Final = 2 * STANDARD.value_scale

# The trade id, order id and quantity of a fill, and what the fill had gained at one horizon.
Markout = tuple[int, int, int, int]


@dataclass
class StrategyRecord:
    """What a `PerformanceRecorder` has collected about one strategy."""

    # The time and the new profit of each change, with at most one entry per second.
    profit: list[tuple[int, int]]
    drawdown: int = 0
    fills: list[Filled] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    # The time, the symbol and the new position of each change.
    positions: list[tuple[int, str, int]] = field(default_factory=list)
    # The markouts of the fills, by horizon in seconds.
    markouts: dict[int, list[Markout]] = field(
        default_factory=lambda: {horizon_s: [] for horizon_s in MARKOUT_HORIZONS_S}
    )
