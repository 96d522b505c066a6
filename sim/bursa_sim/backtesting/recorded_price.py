"""The price of a recorded market, which is taken from the recording and not from the exchange."""

from collections import Counter

from bursa_sim.recorded.recording import (
    CHANGE,
    DELETE,
    HIDDEN_TRADE,
    LEVEL,
    NEW,
    REDUCE,
    TRADE,
    RecordedEvent,
)


class RecordedPrice:
    """Follows a recording's own book and trades, which no strategy can change."""

    def __init__(self) -> None:
        self._last_trade: int | None = None
        # The price and the size of each order by slot, and the size at each price by side.
        self._orders: dict[int, tuple[int, int]] = {}
        self._levels: dict[int, Counter[int]] = {1: Counter(), -1: Counter()}

    def apply(self, event: RecordedEvent) -> None:
        if event.kind == LEVEL:
            self._resize(
                event.side, event.price, event.size - self._levels[event.side][event.price]
            )
            return
        if event.kind not in (NEW, REDUCE, DELETE, CHANGE):
            self._last_trade = event.price
        if event.kind in (HIDDEN_TRADE, TRADE):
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

    def units(self) -> int:
        """Returns the mid price in fine units, or 0 if there has been no price.

        If a side is empty or the book is crossed, it returns the last trade's price instead, or
        else any price that is quoted.
        """
        bid, ask = max(self._levels[1], default=0), min(self._levels[-1], default=0)
        return (bid + ask) // 2 if 0 < bid < ask else self._last_trade or bid or ask

    def _resize(self, side: int, price: int, change: int) -> None:
        levels = self._levels[side]
        levels[price] += change
        if not levels[price]:
            del levels[price]
