"""Turns the records of one market-by-order (MBO) book into recorded events.

An MBO feed reports a trade twice. A trade record and its fill records say which orders traded, and
later records update the book. Here a fill takes effect at once. It is also remembered, so that the
later record changes only what else is new, such as an iceberg's next slice.

Before an auction the book is crossed. Bursa cannot repeat the recorded auction, because that
includes stop orders that the feed never showed. An order that would cross the book is therefore
held back until it no longer does, and the quantity that the auction filled is simply removed.
"""

from dataclasses import dataclass
from itertools import count
from typing import Final

from sortedcontainers import SortedList

from bursa_sim.recorded import recording as recording_module
from bursa_sim.recorded.recording import (
    CHANGE,
    DELETE,
    EXECUTE,
    HIDDEN_TRADE,
    NEW,
    RESERVE,
    Recording,
)

_NO_SIDE: Final = 0


@dataclass(slots=True)
class _MboOrder:
    side: int
    price: int
    # The size in the feed's book, and how much of it has traded since the feed last updated it.
    feed_size: int = 0
    filled: int = 0
    # The size that the events so far leave in the book.
    shown: int = 0
    priority: int = 0
    # The order's entry in `MboBook._held`, while it is held back.
    held_entry: tuple[int, int, int] | None = None


@dataclass(slots=True)
class _MboTrade:
    """A trade in progress. `side` is the incoming order's, and `size` is what has no fill yet."""

    side: int
    price: int
    size: int
    is_auction: bool
    # The priority, order id, size and price of each fill.
    fills: list[tuple[int, int, int, int]]
    continues: bool = False


class MboBook:
    """Follows the feed's book, and adds an event to a recording for each change.

    A side is 1 for buy, -1 for sell or 0 for none. Set `time` before applying each record. The
    methods raise ValueError if a limit on the number of orders is exceeded.
    """

    def __init__(self, recording: Recording) -> None:
        self.time = 0
        self._recording = recording
        self._orders: dict[int, _MboOrder] = {}
        # Prices are multiplied by their side, so that on both sides the greatest is the best.
        self._prices: dict[int, SortedList[int]] = {1: SortedList(), -1: SortedList()}
        self._held: dict[int, SortedList[tuple[int, int, int]]] = {
            1: SortedList(),
            -1: SortedList(),
        }
        self._arrivals = count()
        self._trade: _MboTrade | None = None
        self._has_traded = False
        # During a snapshot, the ids of the known orders that it has not repeated yet.
        self._unconfirmed: dict[int, None] = {}

    def add_or_modify(self, id: int, side: int, price: int, size: int) -> None:
        """Adds an order, or gives a known order a new price and size."""
        self.end_trade()
        self._unconfirmed.pop(id, None)
        order = self._orders.get(id)
        if order is not None and order.side != side:
            self._remove(id)
            order = None
        if order is None:
            if len(self._orders) >= (limit := recording_module.MAX_UNFINISHED):
                raise ValueError(f"more than the limit of {limit:,} unfinished orders at once")
            order = self._orders[id] = _MboOrder(side, price)
        order.feed_size, order.filled = size, 0
        self._update(id, order, price)

    def cancel(self, id: int, size: int) -> None:
        """Reduces an order by `size`. An unknown order is ignored."""
        self.end_trade()
        if order := self._orders.get(id):
            order.feed_size = max(order.feed_size - size, 0)
            order.filled = max(order.filled - size, 0)
            self._update(id, order, order.price)

    def clear(self) -> None:
        """Removes every order."""
        self.begin_snapshot()
        self.end_snapshot()

    def begin_snapshot(self) -> None:
        """Starts a snapshot, after which only the orders that it repeats will remain.

        Those orders keep their priority. Otherwise a strategy's orders would jump every queue.
        """
        self.end_trade()
        self._unconfirmed = self._unconfirmed or dict.fromkeys(self._orders)

    def end_snapshot(self) -> None:
        """Removes the orders that the current snapshot, if there is one, did not repeat."""
        missing, self._unconfirmed = self._unconfirmed, {}
        for id in missing:
            self.end_trade()
            if id in self._orders:
                self._remove(id)

    def trade(self, side: int, price: int, size: int) -> None:
        """Starts a trade, whose fills follow. `side` is that of the incoming order."""
        self.end_trade()
        is_auction = side == _NO_SIDE and bool(self._held[1] or self._held[-1])
        if is_auction and not self._has_traded:
            self._recording.start = self.time
        self._has_traded = True
        self._trade = _MboTrade(side, price, size, is_auction, [])

    def fill(self, id: int, price: int, size: int) -> None:
        """Adds one order's fill to the current trade."""
        trade = self._trade = self._trade or _MboTrade(_NO_SIDE, price, size, False, [])
        order = self._orders.get(id)
        if order is None or order.held_entry or trade.is_auction or not size:
            return
        if order.side == trade.side:
            # The order was modified to a price that trades. A later record gives its remainder.
            order.filled = order.feed_size
            self._update(id, order, order.price)
            return
        if len(trade.fills) >= (limit := recording_module.MAX_UNFINISHED):
            raise ValueError(f"more than the limit of {limit:,} fills in one trade")
        trade.size -= size
        trade.fills.append((order.priority, id, size, price))

    def end_trade(self) -> None:
        """Adds the events of the current trade, if there is one, in order of queue priority.

        The feed gives an iceberg one fill for all its slices, and lists that fill at the position
        of the last slice. Here the visible part trades at its own place in the queue, and the
        reserve trades after every other order.
        """
        trade, self._trade = self._trade, None
        if trade is None:
            return
        reserves = []
        for _, id, size, price in sorted(trade.fills):
            order = self._orders[id]
            if visible := min(size, order.shown):
                self._execute(trade, EXECUTE, id, visible, price, order.side)
                order.filled += visible
                order.shown -= visible
                if not order.shown:
                    self._prices[order.side].remove(order.price * order.side)
            if size > visible:
                reserves.append((id, size - visible, order.price, order.side))
        for id, size, price, side in reserves:
            self._recording.add(self.time, NEW, id, size, price, side)
            self._execute(trade, RESERVE, id, size, price, side)
        if trade.size > 0 and trade.side != _NO_SIDE:
            self._recording.add(self.time, HIDDEN_TRADE, 0, trade.size, trade.price, -trade.side)

    def _execute(
        self, trade: _MboTrade, kind: int, id: int, size: int, price: int, side: int
    ) -> None:
        self._recording.add(self.time, kind, id, size, price, side, trade.continues)
        trade.continues = True

    def _remove(self, id: int) -> None:
        order = self._orders[id]
        order.feed_size = order.filled = 0
        self._update(id, order, order.price)

    def _update(self, id: int, order: _MboOrder, price: int) -> None:
        side, size = order.side, order.feed_size - order.filled
        if order.held_entry:
            self._held[side].remove(order.held_entry)
            order.held_entry = None
        if size and self._crosses(side, price * side):
            order.held_entry = (price * side, next(self._arrivals), id)
            self._held[side].add(order.held_entry)
            size = 0
        self._emit_change(id, order, price, size)
        if not order.feed_size:
            del self._orders[id]
        self._release_held(-side)

    def _release_held(self, side: int) -> None:
        """Adds the orders of one side that were held back and no longer cross the book."""
        held = self._held[side]
        while held and not self._crosses(side, held[0][0]):
            id = held.pop(0)[2]
            order = self._orders[id]
            order.held_entry = None
            self._emit_change(id, order, order.price, order.feed_size - order.filled)

    def _crosses(self, side: int, signed_price: int) -> bool:
        opposite = self._prices[-side]
        return bool(opposite) and signed_price + opposite[-1] >= 0

    def _emit_change(self, id: int, order: _MboOrder, price: int, size: int) -> None:
        """Adds the event, if one is needed, that gives an order this price and visible size."""
        side = order.side
        if size != order.shown or (size and price != order.price):
            if order.shown:
                self._prices[side].remove(order.price * side)
            if size:
                self._prices[side].add(price * side)
            if size > order.shown or price != order.price:
                order.priority = next(self._arrivals)
            kind = DELETE if not size else CHANGE if order.shown else NEW
            self._recording.add(self.time, kind, id, size or order.shown, price, side)
        order.price, order.shown = price, size
