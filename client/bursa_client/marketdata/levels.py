"""The orders of one book, by side and price, as the feed shows them."""

from bisect import bisect_left, insort
from itertools import takewhile
from typing import Final

from bursa_protocol import (
    OrderAdded,
    OrderRemoved,
    OrderResized,
    Side,
    SpreadOrderAdded,
    SpreadOrderRemoved,
    SpreadOrderResized,
)

_BUY: Final = Side.BUY


class LevelQueue:
    """The orders at one price. `shown` has each one's quantity by its ref, in priority order."""

    def __init__(self, ladder: "_Ladder", price: int) -> None:
        self.ladder = ladder
        self.price = price
        self.shown: dict[int, int] = {}


class _Ladder:
    """One side. `prices` are the keys of `queues`, the lowest first."""

    def __init__(self) -> None:
        self.queues: dict[int, LevelQueue] = {}
        self.prices: list[int] = []


class BookLevels:
    """`add`, `resize` and `remove` raise KeyError if the update names an order that is not here."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._bids = _Ladder()
        self._asks = _Ladder()
        self._by_ref: dict[int, LevelQueue] = {}

    def best(self, side: Side) -> LevelQueue | None:
        ladder = self._bids if side is _BUY else self._asks
        return ladder.queues[ladder.prices[-1 if side is _BUY else 0]] if ladder.prices else None

    def top(self, side: Side, depth: int | None) -> list[LevelQueue]:
        """Best first."""
        ladder = self._bids if side is _BUY else self._asks
        count = len(ladder.prices) if depth is None else depth
        prices = ladder.prices[: -count - 1 : -1] if side is _BUY else ladder.prices[:count]
        return [ladder.queues[price] for price in prices]

    def add(self, order: OrderAdded | SpreadOrderAdded) -> None:
        ladder = self._bids if order.side is _BUY else self._asks
        price, ref = order.price_units, order.ref
        queue = ladder.queues.get(price)
        if queue is None:
            queue = ladder.queues[price] = LevelQueue(ladder, price)
            insort(ladder.prices, price)
        self._by_ref[ref] = queue
        if order.before:
            _insert(queue.shown, ref, order.qty, order.before)
        else:
            queue.shown[ref] = order.qty

    def resize(self, update: OrderResized | SpreadOrderResized) -> None:
        self._by_ref[update.ref].shown[update.ref] = update.qty

    def remove(self, update: OrderRemoved | SpreadOrderRemoved) -> None:
        ref = update.ref
        queue = self._by_ref.pop(ref)
        del queue.shown[ref]
        if not queue.shown:
            ladder = queue.ladder
            del ladder.queues[queue.price]
            del ladder.prices[bisect_left(ladder.prices, queue.price)]


def _insert(shown: dict[int, int], ref: int, qty: int, before: int) -> None:
    overtaken = [*takewhile(lambda other: other != before, reversed(shown)), before]
    shown[ref] = qty
    for other in reversed(overtaken):
        shown[other] = shown.pop(other)
