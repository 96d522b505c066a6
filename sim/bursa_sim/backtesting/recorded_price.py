"""The price of a recorded market, which is taken from the recording and not from the exchange."""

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
        # The price and the size of each order by slot, and the size at each price.
        self._orders: dict[int, tuple[int, int]] = {}
        self._bids: dict[int, int] = {}
        self._asks: dict[int, int] = {}

    def apply(self, event: RecordedEvent) -> None:
        if event.kind == LEVEL:
            _set_size(self._levels(event.side), event.price, event.size)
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
        bid, ask = max(self._bids, default=0), min(self._asks, default=0)
        return (bid + ask) // 2 if 0 < bid < ask else self._last_trade or bid or ask

    def _resize(self, side: int, price: int, change: int) -> None:
        levels = self._levels(side)
        _set_size(levels, price, levels.get(price, 0) + change)

    def _levels(self, side: int) -> dict[int, int]:
        return self._bids if side > 0 else self._asks


def _set_size(levels: dict[int, int], price: int, size: int) -> None:
    if size:
        levels[price] = size
    else:
        levels.pop(price, None)
