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
    """The orders at one price. `displayed` maps their refs to quantities, in priority order."""

    def __init__(self, levels: "_SideLevels", price: int) -> None:
        self.levels = levels
        self.price = price
        self.displayed: dict[int, int] = {}


class _SideLevels:
    """The levels of one side. `prices` holds the keys of `queues` in ascending order."""

    def __init__(self) -> None:
        self.queues: dict[int, LevelQueue] = {}
        self.prices: list[int] = []


class BookLevels:
    """The price levels of both sides of a book.

    `add`, `resize` and `remove` raise KeyError if the update refers to an order that is not in the
    book.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._bids = _SideLevels()
        self._asks = _SideLevels()
        self._by_ref: dict[int, LevelQueue] = {}

    def count_orders(self) -> int:
        return len(self._by_ref)

    def best(self, side: Side) -> LevelQueue | None:
        """Returns the best level of a side, or None if the side is empty."""
        levels = self._bids if side is _BUY else self._asks
        return levels.queues[levels.prices[-1 if side is _BUY else 0]] if levels.prices else None

    def top(self, side: Side, depth: int | None) -> list[LevelQueue]:
        """Returns the best `depth` levels of a side, or all of them, best first."""
        levels = self._bids if side is _BUY else self._asks
        count = len(levels.prices) if depth is None else depth
        prices = levels.prices[: -count - 1 : -1] if side is _BUY else levels.prices[:count]
        return [levels.queues[price] for price in prices]

    def add(self, order: OrderAdded | SpreadOrderAdded) -> None:
        levels = self._bids if order.side is _BUY else self._asks
        price, ref = order.price_units, order.ref
        queue = levels.queues.get(price)
        if queue is None:
            queue = levels.queues[price] = LevelQueue(levels, price)
            insort(levels.prices, price)
        self._by_ref[ref] = queue
        if order.before:
            _insert(queue.displayed, ref, order.qty, order.before)
        else:
            queue.displayed[ref] = order.qty

    def resize(self, update: OrderResized | SpreadOrderResized) -> None:
        self._by_ref[update.ref].displayed[update.ref] = update.qty

    def remove(self, update: OrderRemoved | SpreadOrderRemoved) -> None:
        ref = update.ref
        queue = self._by_ref.pop(ref)
        del queue.displayed[ref]
        if not queue.displayed:
            levels = queue.levels
            del levels.queues[queue.price]
            del levels.prices[bisect_left(levels.prices, queue.price)]


def _insert(displayed: dict[int, int], ref: int, qty: int, before: int) -> None:
    """Adds an order ahead of the order `before`, by moving that and all later ones to the end."""
    overtaken = [*takewhile(lambda other: other != before, reversed(displayed)), before]
    displayed[ref] = qty
    for other in reversed(overtaken):
        displayed[other] = displayed.pop(other)
