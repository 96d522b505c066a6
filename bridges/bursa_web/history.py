"""The trades heard in one series or spread, kept within a fixed size."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Final

from bursa_protocol import SpreadTrade, Trade
from bursa_web.text import SECOND_NS

BAR_MINUTES: Final = (1, 5, 15, 60)
MAX_BARS: Final = 120
MAX_TRADES: Final = 50
# As many as can be busted.
MAX_UNDONE: Final = 10_000

AnyTrade = Trade | SpreadTrade


@dataclass(slots=True)
class Bar:
    start_ns: int
    open_units: int
    high_units: int
    low_units: int
    close_units: int
    volume: int = 0


Bars = dict[int, deque[Bar]]


class History:
    """Oldest first. A period without trades has no bar."""

    def __init__(self) -> None:
        self.trades: deque[AnyTrade] = deque(maxlen=MAX_TRADES)
        self.bars: Bars = {minutes: deque(maxlen=MAX_BARS) for minutes in BAR_MINUTES}
        # A bar cannot give a trade back, so a bust draws them again from these two.
        self._latest: deque[AnyTrade] = deque()
        self._older: Bars = {minutes: deque(maxlen=MAX_BARS) for minutes in BAR_MINUTES}

    def add(self, trade: AnyTrade) -> None:
        self.trades.append(trade)
        _draw(self.bars, trade)
        self._latest.append(trade)
        if len(self._latest) > MAX_UNDONE:
            _draw(self._older, self._latest.popleft())

    def bust(self, number: int) -> None:
        self._latest = deque(trade for trade in self._latest if trade.trade != number)
        self.trades = deque(self._latest, maxlen=MAX_TRADES)
        self.bars = {
            minutes: deque(map(replace, bars), maxlen=MAX_BARS)
            for minutes, bars in self._older.items()
        }
        for trade in self._latest:
            _draw(self.bars, trade)


def _draw(periods: Bars, trade: AnyTrade) -> None:
    units = trade.price_units
    for minutes, bars in periods.items():
        start_ns = trade.time - trade.time % (minutes * 60 * SECOND_NS)
        if not bars or bars[-1].start_ns != start_ns:
            bars.append(Bar(start_ns, units, units, units, units))
        bar = bars[-1]
        bar.high_units = max(bar.high_units, units)
        bar.low_units = min(bar.low_units, units)
        bar.close_units = units
        bar.volume += trade.qty
