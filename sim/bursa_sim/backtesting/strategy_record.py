"""The measurements of one strategy's run. Times are in nanoseconds, and money is in units."""

from dataclasses import dataclass, field

from bursa_protocol import Filled, Statement
from bursa_sim.backtesting.markouts import MARKOUT_HORIZONS_S, Markout


@dataclass
class StrategyRecord:
    """What a `PerformanceRecorder` has collected about one strategy."""

    # The time and the new profit of each change, with at most one entry per second.
    profit: list[tuple[int, int]]
    drawdown: int = 0
    # The trading fees, without those of the exchange's liquidation orders.
    fees: int = 0
    # What the strategy has received in funding, and from the insurance fund.
    funding: int = 0
    insurance: int = 0
    liquidations: int = 0
    liquidation_fees: int = 0
    # The final profit at the exchange's own mark prices.
    exchange_profit: int = 0
    # The cost of closing the final positions, and the contracts that the books could not take.
    closing_cost: int = 0
    unclosed_qty: int = 0
    # The rejections that point to a mistake in the strategy, and the text of the first.
    rejections: int = 0
    first_rejection: str = ""
    fills: list[Filled] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    # The time, the symbol and the new position of each change.
    positions: list[tuple[int, str, int]] = field(default_factory=list)
    # Each fill, with the mid price just before it.
    spreads: list[Markout] = field(default_factory=list)
    # The markouts of the fills, by horizon in seconds.
    markouts: dict[int, list[Markout]] = field(
        default_factory=lambda: {horizon_s: [] for horizon_s in MARKOUT_HORIZONS_S}
    )
