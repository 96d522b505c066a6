"""A seeded stream of requests for one symbol."""

import random
from typing import Final

from bursa_loadtest.load.plan import LoadInstrument, Mix

NEW: Final = 1
CANCEL: Final = 2
AMEND: Final = 3
_IOC: Final = 5
_LARGEST_QTY: Final = 10


class _Side:
    def __init__(self, code: int, prices: list[int]) -> None:
        self.code = code
        self.prices = prices
        self.queues: list[dict[int, _Resting]] = [{} for _ in prices]
        self.qty = 0


class _Resting:
    def __init__(self, id: int, side: _Side, level: int, qty: int, slot: int) -> None:
        self.id = id
        self.side = side
        self.level = level
        self.qty = qty
        self.slot = slot


class OrderFlow:
    """It keeps a model of its own orders, so it needs no answers and a seed fixes every request.

    Alone in a book it never names an order that has traded. Where others trade too, a few of its
    cancels come too late, as they would for any client.
    """

    def __init__(self, instrument: LoadInstrument, mix: Mix, resting: int, seed: str) -> None:
        self.resting = resting
        self._symbol = instrument.symbol
        self._bids = _Side(1, instrument.bids[: mix.levels])
        self._asks = _Side(2, instrument.asks[: mix.levels])
        self._largest = min(_LARGEST_QTY, instrument.max_qty)
        self._marketable = mix.marketable
        self._amend = mix.amend
        self._ioc = mix.ioc
        self._chance = random.Random(seed).random
        self._live: list[_Resting] = []

    def next(self, id: int) -> tuple[object, ...]:
        """A request, as the array that goes on the wire."""
        roll: float = self._chance()
        if roll < self._marketable:
            return self._take(id)
        if self._live and roll < self._marketable + self._amend:
            return self._move(id)
        if self._pick(2 * self.resting) >= len(self._live):
            return self.add(id)
        order = self._live[self._pick(len(self._live))]
        self._forget(order)
        return (CANCEL, id, self._symbol, order.id)

    def add(self, id: int) -> tuple[object, ...]:
        side = self._bids if self._pick(2) else self._asks
        order = _Resting(
            id, side, self._level(side), 1 + self._pick(self._largest), len(self._live)
        )
        self._live.append(order)
        side.queues[order.level][id] = order
        side.qty += order.qty
        return (NEW, id, self._symbol, side.code, order.qty, side.prices[order.level])

    def _take(self, id: int) -> tuple[object, ...]:
        side = (
            self._bids
            if self._pick(self._bids.qty + self._asks.qty) < self._bids.qty
            else self._asks
        )
        qty = left = 1 + self._pick(self._largest)
        if side.qty < qty:
            return self.add(id)
        level = 0
        while left:
            queue = side.queues[level]
            if not queue:
                level += 1
                continue
            order = queue[next(iter(queue))]
            traded = min(left, order.qty)
            left -= traded
            order.qty -= traded
            side.qty -= traded
            if not order.qty:
                self._forget(order)
        # Priced through the whole side, so that it trades even if others emptied that level.
        if self._ioc:
            return (NEW, id, self._symbol, 3 - side.code, qty, side.prices[-1], "", _IOC)
        return (NEW, id, self._symbol, 3 - side.code, qty, side.prices[-1])

    def _move(self, id: int) -> tuple[object, ...]:
        order = self._live[self._pick(len(self._live))]
        side = order.side
        level = self._level(side)
        if level == order.level:
            level = (level + 1) % len(side.prices)
        if level != order.level:
            del side.queues[order.level][order.id]
            side.queues[level][order.id] = order
            order.level = level
        return (AMEND, id, self._symbol, order.id, None, side.prices[level])

    def _forget(self, order: _Resting) -> None:
        del order.side.queues[order.level][order.id]
        order.side.qty -= order.qty
        last = self._live.pop()
        if last is not order:
            self._live[order.slot] = last
            last.slot = order.slot

    def _level(self, side: _Side) -> int:
        """Most orders come near the middle, as in real books."""
        roll: float = self._chance()
        return int(roll * roll * len(side.prices))

    def _pick(self, count: int) -> int:
        roll: float = self._chance()
        return int(roll * count)
