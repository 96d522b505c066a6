"""The recent trades and candles of one series or spread, kept in memory within a fixed size."""

from collections import deque
from dataclasses import replace
from typing import Final

from bursa_protocol import SpreadTrade, Trade
from bursa_protocol.candles import Candle, TradingDays, add_trade
from bursa_protocol.message import SECOND

CANDLE_LENGTH: Final = 5 * 60 * SECOND
MAX_CANDLES: Final = 60
MAX_TRADES: Final = 50
# The exchange can bust this many of a series' latest trades.
MAX_BUSTABLE: Final = 10_000

AnyTrade = Trade | SpreadTrade


class TradeHistory:
    """The latest trades, and the latest candles for a sparkline. Both are oldest first."""

    def __init__(self, days: TradingDays) -> None:
        self.trades: deque[AnyTrade] = deque(maxlen=MAX_TRADES)
        self.candles: deque[Candle] = deque(maxlen=MAX_CANDLES)
        self._days = days
        # A trade cannot be taken out of a candle. So a bust builds the candles again, from the
        # trades that can still be busted and from the candles of all earlier trades.
        self._bustable: deque[AnyTrade] = deque()
        self._earlier = self.candles.copy()

    def add(self, trade: AnyTrade) -> None:
        """Adds the newest trade."""
        self.trades.append(trade)
        add_trade(self.candles, self._days, CANDLE_LENGTH, trade)
        self._bustable.append(trade)
        if len(self._bustable) > MAX_BUSTABLE:
            add_trade(self._earlier, self._days, CANDLE_LENGTH, self._bustable.popleft())

    def bust(self, number: int) -> None:
        """Removes the trade with that number from the trades and the candles."""
        self._bustable = deque(trade for trade in self._bustable if trade.trade != number)
        self.trades = deque(self._bustable, maxlen=MAX_TRADES)
        self.candles = deque(map(replace, self._earlier), maxlen=MAX_CANDLES)
        for trade in self._bustable:
            add_trade(self.candles, self._days, CANDLE_LENGTH, trade)
