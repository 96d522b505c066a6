"""A seeded stream of requests for one symbol."""

import random
from typing import Any, Final

from bursa_loadtest.load.plan import LoadInstrument, RequestMix
from bursa_protocol.message import FINE_TAG_OFFSET
from bursa_protocol.units import FINE

# The wire tags of the requests, and the wire code of immediate-or-cancel.
NEW: Final = 1
CANCEL: Final = 2
AMEND: Final = 3
_IOC: Final = 5

# A request as the array that the binary protocol sends. It starts with the tag, the id and the
# symbol. A new order goes on with its side, quantity and price, and has further items only if it is
# immediate-or-cancel. A cancel goes on with the order's id, and an amendment ends with the price.
FlowRequest = tuple[Any, ...]


class _ModelSide:
    """One side of the flow's model of the book. `code` is the side's number on the wire."""

    def __init__(self, code: int, prices: list[int]) -> None:
        self.code = code
        self.prices = prices
        self.queues: list[dict[int, _ModelOrder]] = [{} for _ in prices]
        self.qty = 0


class _ModelOrder:
    """A resting order in the model. `slot` is its index in the flow's list of live orders."""

    def __init__(self, id: int, side: _ModelSide, level: int, qty: int, slot: int) -> None:
        self.id = id
        self.side = side
        self.level = level
        self.qty = qty
        self.slot = slot


class OrderFlow:
    """Generates requests that follow a mix, keeping about `resting` orders in the book.

    The flow keeps a model of its own orders, so it needs no answers and the seed determines every
    request. If it is alone in a book, it never refers to an order that has already traded. If
    others trade there too, a few of its cancels come too late, as they would for any client.
    """

    def __init__(
        self, instrument: LoadInstrument, mix: RequestMix, resting: int, seed: str
    ) -> None:
        self.resting = resting
        self._symbol = instrument.symbol
        tag_offset = FINE_TAG_OFFSET if instrument.scale is FINE else 0
        self._new_tag = NEW + tag_offset
        self._amend_tag = AMEND + tag_offset
        self._bids = _ModelSide(1, instrument.bids[: mix.levels])
        self._asks = _ModelSide(2, instrument.asks[: mix.levels])
        self._max_qty = min(mix.max_qty, instrument.max_qty)
        self._marketable = mix.marketable
        self._amend = mix.amend
        self._ioc = mix.ioc
        self._random = random.Random(seed).random
        self._live: list[_ModelOrder] = []

    def next(self, id: int) -> FlowRequest:
        """Returns the next request of the mix, as the array that goes on the wire."""
        roll: float = self._random()
        if roll < self._marketable:
            return self._marketable_order(id)
        if self._live and roll < self._marketable + self._amend:
            return self._amendment(id)
        # The fuller the book is, the more likely a cancel becomes.
        if self._random_below(2 * self.resting) >= len(self._live):
            return self.add(id)
        order = self._live[self._random_below(len(self._live))]
        self._remove(order)
        return (CANCEL, id, self._symbol, order.id)

    def add(self, id: int) -> FlowRequest:
        """Returns a new passive order, whatever the mix."""
        side = self._bids if self._random_below(2) else self._asks
        order = _ModelOrder(
            id,
            side,
            self._random_level(side),
            1 + self._random_below(self._max_qty),
            len(self._live),
        )
        self._live.append(order)
        side.queues[order.level][id] = order
        side.qty += order.qty
        return (self._new_tag, id, self._symbol, side.code, order.qty, side.prices[order.level])

    def _marketable_order(self, id: int) -> FlowRequest:
        """Returns an order that trades, or a passive one if the book has too little quantity."""
        side = (
            self._bids
            if self._random_below(self._bids.qty + self._asks.qty) < self._bids.qty
            else self._asks
        )
        qty = remaining = 1 + self._random_below(self._max_qty)
        if side.qty < qty:
            return self.add(id)
        level = 0
        while remaining:
            queue = side.queues[level]
            if not queue:
                level += 1
                continue
            order = queue[next(iter(queue))]
            traded = min(remaining, order.qty)
            remaining -= traded
            order.qty -= traded
            side.qty -= traded
            if not order.qty:
                self._remove(order)
        # Use the side's furthest price, so that the order trades even if others emptied that level.
        if self._ioc:
            return (self._new_tag, id, self._symbol, 3 - side.code, qty, side.prices[-1], "", _IOC)
        return (self._new_tag, id, self._symbol, 3 - side.code, qty, side.prices[-1])

    def _amendment(self, id: int) -> FlowRequest:
        order = self._live[self._random_below(len(self._live))]
        side = order.side
        level = self._random_level(side)
        if level == order.level:
            level = (level + 1) % len(side.prices)
        if level != order.level:
            del side.queues[order.level][order.id]
            side.queues[level][order.id] = order
            order.level = level
        return (self._amend_tag, id, self._symbol, order.id, None, side.prices[level])

    def _remove(self, order: _ModelOrder) -> None:
        del order.side.queues[order.level][order.id]
        order.side.qty -= order.qty
        last = self._live.pop()
        if last is not order:
            self._live[order.slot] = last
            last.slot = order.slot

    def _random_level(self, side: _ModelSide) -> int:
        """Picks a price level. Levels near the mid price are the most likely, as in real books."""
        roll: float = self._random()
        return int(roll * roll * len(side.prices))

    def _random_below(self, count: int) -> int:
        roll: float = self._random()
        return int(roll * count)
