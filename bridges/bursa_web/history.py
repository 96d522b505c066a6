"""The recent trades and candles of one series or spread, kept within a fixed size."""

from collections import deque
from dataclasses import replace
from typing import Final

from bursa_protocol import SpreadTrade, Trade
from bursa_protocol.candles import Candle, TradingDays, add_trade
from bursa_protocol.message import SECOND

CANDLE_MINUTES: Final = (1, 5, 15, 60)
MAX_CANDLES: Final = 120
MAX_TRADES: Final = 50
# The exchange can bust this many of a series' latest trades.
MAX_BUSTABLE: Final = 10_000

AnyTrade = Trade | SpreadTrade
CandlesByMinutes = dict[int, deque[Candle]]


class TradeHistory:
    """The latest trades, and the latest candles of each length. Both are oldest first."""

    def __init__(self, days: TradingDays) -> None:
        self.trades: deque[AnyTrade] = deque(maxlen=MAX_TRADES)
        self.candles: CandlesByMinutes = {m: deque(maxlen=MAX_CANDLES) for m in CANDLE_MINUTES}
        self._days = days
        # A trade cannot be taken out of a candle. So a bust builds the candles again, from the
        # trades that can still be busted and from the candles of all earlier trades.
        self._bustable: deque[AnyTrade] = deque()
        self._earlier = _copy(self.candles)

    def add(self, trade: AnyTrade) -> None:
        """Adds the newest trade."""
        self.trades.append(trade)
        self._add_to(self.candles, trade)
        self._bustable.append(trade)
        if len(self._bustable) > MAX_BUSTABLE:
            self._add_to(self._earlier, self._bustable.popleft())

    def bust(self, number: int) -> None:
        """Removes the trade with that number from the trades and the candles."""
        self._bustable = deque(trade for trade in self._bustable if trade.trade != number)
        self.trades = deque(self._bustable, maxlen=MAX_TRADES)
        self.candles = _copy(self._earlier)
        for trade in self._bustable:
            self._add_to(self.candles, trade)

    def _add_to(self, by_minutes: CandlesByMinutes, trade: AnyTrade) -> None:
        for minutes, candles in by_minutes.items():
            length = minutes * 60 * SECOND
            add_trade(candles, self._days, length, trade)


def _copy(by_minutes: CandlesByMinutes) -> CandlesByMinutes:
    return {
        minutes: deque(map(replace, candles), maxlen=MAX_CANDLES)
        for minutes, candles in by_minutes.items()
    }
