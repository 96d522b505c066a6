"""Remembers each book's latest trades, because the feed's books keep only the last price."""

from operator import itemgetter
from typing import Final

from bursa_protocol import SpreadTrade, Trade, TradeBusted

# A few trades are kept, because a bust makes an earlier one the last.
_KEPT: Final = 32
_KEPT_BUSTS: Final = 1000


class LastTrades:
    """Finds the size of a book's last trade. It accepts updates in any order."""

    def __init__(self) -> None:
        self._trades: dict[str, dict[int, Trade | SpreadTrade]] = {}
        self._busted: set[tuple[str, int]] = set()

    def note(self, update: object) -> None:
        if isinstance(update, Trade | SpreadTrade):
            trades = self._trades.setdefault(update.symbol, {})
            trades[update.trade] = update
            if len(trades) > 2 * _KEPT:
                self._trades[update.symbol] = {n: trades[n] for n in sorted(trades)[-_KEPT:]}
        elif isinstance(update, TradeBusted):
            self._busted.add((update.symbol, update.trade))
            if len(self._busted) > _KEPT_BUSTS:
                self._busted.remove(min(self._busted, key=itemgetter(1)))

    def size(self, symbol: str, price_units: int) -> int | None:
        """Returns the size of the last trade, or None unless it is known and has this price."""
        trades = self._trades.get(symbol, {})
        # A spread's trade is busted under the symbol of its near leg.
        near = symbol.partition("-")[0]
        last = max((n for n in trades if (near, n) not in self._busted), default=None)
        return trades[last].qty if last and trades[last].price_units == price_units else None
