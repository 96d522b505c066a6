"""The price of a recorded market, which is taken from the recording and not from the exchange."""

from collections import Counter
from decimal import Decimal

from bursa_protocol.units import FINE
from bursa_sim.recorded.recording import CHANGE, DELETE, HIDDEN_TRADE, NEW, REDUCE, RecordedEvent


class RecordedPrice:
    """Follows a recording's own book and trades, which no strategy can change."""

    def __init__(self) -> None:
        self._last_trade: int | None = None
        # The price and the size of each order by slot, and the size at each price by side.
        self._orders: dict[int, tuple[int, int]] = {}
        self._levels: dict[int, Counter[int]] = {1: Counter(), -1: Counter()}

    def apply(self, event: RecordedEvent) -> None:
        if event.kind not in (NEW, REDUCE, DELETE, CHANGE):
            self._last_trade = event.price
        if event.kind == HIDDEN_TRADE:
            return
        price, size = self._orders.pop(event.slot, (event.price, 0))
        self._resize(event.side, price, -size)
        if event.kind in (NEW, CHANGE):
            price, size = event.price, event.size
        else:
            size = 0 if event.kind == DELETE else size - event.size
        if size > 0:
            self._orders[event.slot] = price, size
            self._resize(event.side, price, size)

    def price(self) -> Decimal | None:
        """Returns the mid price.

        If a side is empty or the book is crossed, it returns the last trade's price instead, or
        else any price that is quoted.
        """
        bid, ask = max(self._levels[1], default=0), min(self._levels[-1], default=0)
        units = (bid + ask) // 2 if 0 < bid < ask else self._last_trade or bid or ask
        return FINE.from_units(units) if units else None

    def _resize(self, side: int, price: int, change: int) -> None:
        levels = self._levels[side]
        levels[price] += change
        if not levels[price]:
            del levels[price]
