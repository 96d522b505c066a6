"""Turns the records of one market-by-order (MBO) book into recorded events.

An MBO feed reports a trade twice. A trade record and its fill records say which orders traded, and
later records update the book. Here a fill takes effect at once. It is also remembered, so that the
later record changes only what else is new, such as an iceberg's next slice.

An incoming order may be listed before the trades and cancellations that make room for it. The
latest order therefore enters only when the exchange has finished with it.

Before an auction the book is crossed. Bursa cannot repeat the recorded auction, because that
includes stop orders that the feed never showed. The quantity that the auction filled is therefore
simply removed, and the recording notes that trading had paused.
"""

from dataclasses import dataclass
from itertools import count
from typing import Final

from bursa_sim.recorded import recording as recording_module
from bursa_sim.recorded.recording import (
    CHANGE,
    DELETE,
    EXECUTE,
    HIDDEN_TRADE,
    NEW,
    REDUCE,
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


@dataclass(slots=True)
class _MboTrade:
    """A trade in progress. `side` is the incoming order's, and `size` is what has no fill yet."""

    side: int
    price: int
    size: int
    # The priority, order id, size and price of each fill.
    fills: list[tuple[int, int, int, int]]
    continues: bool = False


class MboBook:
    """Follows the feed's book, and adds an event to a recording for each change.

    A side is 1 for buy, -1 for sell or 0 for none. The methods raise ValueError if a limit on the
    number of orders is exceeded.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._orders: dict[int, _MboOrder] = {}
        self._arrivals = count()
        self._trade: _MboTrade | None = None
        # The price of the order that has not entered yet, by its id. There is at most one.
        self._incoming: dict[int, int] = {}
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
        if id not in self._incoming and (order is None or price != order.price):
            self._enter_incoming()
            self._incoming[id] = price
        if order is None:
            if len(self._orders) >= (limit := recording_module.MAX_UNFINISHED):
                raise ValueError(f"more than the limit of {limit:,} unfinished orders at once")
            order = self._orders[id] = _MboOrder(side, price)
        order.feed_size, order.filled = size, 0
        if id in self._incoming:
            self._incoming[id] = price
        else:
            self._update(id, order, price)

    def cancel(self, id: int, size: int) -> None:
        """Reduces an order by `size`. An unknown order is ignored."""
        self.end_trade()
        if order := self._orders.get(id):
            order.feed_size = max(order.feed_size - size, 0)
            order.filled = max(order.filled - size, 0)
            if id not in self._incoming:
                self._update(id, order, order.price)

    def end_event(self) -> None:
        """Adds whatever is pending, because the exchange has finished with one request."""
        self.end_trade()
        self._enter_incoming()

    def clear(self) -> None:
        """Removes every order."""
        self.begin_snapshot()
        self.end_snapshot()

    def begin_snapshot(self) -> None:
        """Starts a snapshot, after which only the orders that it repeats will remain.

        Those orders keep their priority. Otherwise a strategy's orders would jump every queue.
        """
        self.end_event()
        self._unconfirmed = self._unconfirmed or dict.fromkeys(self._orders)

    def end_snapshot(self) -> None:
        """Removes the orders that the current snapshot, if there is one, did not repeat."""
        missing, self._unconfirmed = self._unconfirmed, {}
        for id in missing:
            self.end_event()
            if id in self._orders:
                self._remove(id)

    def trade(self, side: int, price: int, size: int) -> None:
        """Starts a trade, whose fills follow. `side` is that of the incoming order."""
        self.end_trade()
        self._trade = _MboTrade(side, price, size, [])

    def fill(self, id: int, price: int, size: int) -> None:
        """Adds one order's fill to the current trade."""
        trade = self._trade = self._trade or _MboTrade(_NO_SIDE, price, size, [])
        if id in self._incoming and self._orders[id].side != trade.side:
            self._enter_incoming()
        order = self._orders.get(id)
        if order is None or not size:
            return
        if order.side == trade.side:
            # The order was modified to a price that trades. A later record gives its remainder.
            order.filled = order.feed_size
            if id not in self._incoming:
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
        is_auction = self._is_auction(trade)
        self._recording.note_trade(is_auction)
        reserves = []
        for _, id, size, price in sorted(trade.fills):
            order = self._orders[id]
            if visible := min(size, order.shown):
                if is_auction:
                    self._recording.add(REDUCE, id, visible, order.price, order.side)
                else:
                    self._execute(trade, EXECUTE, id, visible, price, order.side)
                order.filled += visible
                order.shown -= visible
            if size > visible:
                reserves.append((id, size - visible, order.price, order.side))
        if is_auction:
            return
        for id, size, price, side in reserves:
            self._recording.add(NEW, id, size, price, side)
            self._execute(trade, RESERVE, id, size, price, side)
        if trade.size > 0 and trade.side != _NO_SIDE:
            self._recording.add(HIDDEN_TRADE, 0, trade.size, trade.price, -trade.side)
        elif trade.size > 0 and not trade.fills:
            self._recording.add_unsided_trade(trade.size, trade.price)

    def _is_auction(self, trade: _MboTrade) -> bool:
        """In continuous trading, a trade fills orders of one side, and each at its own price."""
        if trade.side != _NO_SIDE:
            return False
        fills = [(self._orders[id], price) for _, id, _, price in trade.fills]
        return any(order.price != price or order.side != fills[0][0].side for order, price in fills)

    def _execute(
        self, trade: _MboTrade, kind: int, id: int, size: int, price: int, side: int
    ) -> None:
        self._recording.add(kind, id, size, price, side, trade.continues)
        trade.continues = True

    def _enter_incoming(self) -> None:
        if self._incoming:
            id, price = self._incoming.popitem()
            self._update(id, self._orders[id], price)

    def _remove(self, id: int) -> None:
        self._incoming.pop(id, None)
        order = self._orders[id]
        order.feed_size = order.filled = 0
        self._update(id, order, order.price)

    def _update(self, id: int, order: _MboOrder, price: int) -> None:
        """Adds the event, if one is needed, that gives an order this price and its current size."""
        size = order.feed_size - order.filled
        if size != order.shown or (size and price != order.price):
            if size > order.shown or price != order.price:
                order.priority = next(self._arrivals)
            kind = DELETE if not size else CHANGE if order.shown else NEW
            self._recording.add(kind, id, size or order.shown, price, order.side)
        order.price, order.shown = price, size
        if not order.feed_size:
            del self._orders[id]
