"""The trades heard in one series, kept within a fixed size."""

from collections import deque
from dataclasses import dataclass
from typing import Final

from bursa_protocol import Trade
from bursa_web.text import SECOND_NS

BAR_MINUTES: Final = (1, 5, 15, 60)
MAX_BARS: Final = 120
MAX_TRADES: Final = 50


@dataclass(slots=True)
class Bar:
    start_ns: int
    open_units: int
    high_units: int
    low_units: int
    close_units: int
    volume: int = 0


class History:
    """Oldest first. A period without trades has no bar."""

    def __init__(self) -> None:
        self.trades: deque[Trade] = deque(maxlen=MAX_TRADES)
        self.bars = {minutes: deque[Bar](maxlen=MAX_BARS) for minutes in BAR_MINUTES}

    def add(self, trade: Trade) -> None:
        self.trades.append(trade)
        units = trade.price_units
        for minutes, bars in self.bars.items():
            start_ns = trade.time - trade.time % (minutes * 60 * SECOND_NS)
            if not bars or bars[-1].start_ns != start_ns:
                bars.append(Bar(start_ns, units, units, units, units))
            bar = bars[-1]
            bar.high_units = max(bar.high_units, units)
            bar.low_units = min(bar.low_units, units)
            bar.close_units = units
            bar.volume += trade.qty
