"""One side of an order book: the bids or the asks."""

from collections.abc import Iterator
from typing import Final

from mypy_extensions import i64

from bursa_protocol.units import FINE
from bursa_server.market.book.order import Order, PriceLevel

# A block is split when it has more levels than this, and merged when it has less than an eighth.
MAX_BLOCK: Final = 1024


class BookSide:
    """The price levels of one side, sorted from worst to best.

    `sign` is 1 for bids and -1 for asks, and a level's key is its price times that sign. A higher
    key is therefore better on both sides. The best level is last, where a list is cheapest to
    change.

    Changing the start of a long list moves all of it, so a deep book is kept in several blocks.
    """

    def __init__(self, sign: int) -> None:
        self.sign: Final = sign
        # The block with the best levels, which is usually the only one.
        self.levels: Final[list[PriceLevel]] = []
        self._blocks: Final = [self.levels]
        # `depth` caches its last answer, which is the quantity at keys from `_depth_key` up.
        self._depth_key = FINE.max_price + 1
        self._depth_qty = 0
        # Counts the levels and orders that searches have examined, so that the user can be charged
        # for the work.
        self.orders_examined = 0

    def key_of(self, price: int) -> int:
        # Compiled code multiplies by a negative number slowly.
        return price if self.sign > 0 else -price

    def best(self) -> PriceLevel | None:
        """Returns the best level, or None if the side is empty."""
        return self.levels[-1] if self.levels else None

    def front(self) -> Order:
        """Returns the order that trades next. The side must not be empty."""
        order = self.levels[-1].first
        assert order is not None
        return order

    def level_at(self, price: int) -> PriceLevel | None:
        """Returns the level at a price, or None if no order rests there."""
        key = self.key_of(price)
        block = self._blocks[self._block_of(key)]
        index = _find(block, key)
        return block[index] if index < len(block) and block[index].key == key else None

    def would_trade_at(self, price: int) -> bool:
        """Returns whether this side would trade with an opposite order at `price`."""
        return len(self.levels) > 0 and self.levels[-1].key >= self.key_of(price)

    def best_first(self) -> Iterator[PriceLevel]:
        """Yields all the levels, from best to worst."""
        for block in reversed(self._blocks):
            for level in reversed(block):  # noqa: UP028
                yield level

    def add(self, order: Order) -> None:
        """Queues an order at its limit price, and creates the level if it is new."""
        price = order.limit_price()
        key = self.key_of(price)
        at = self._block_of(key)
        block = self._blocks[at]
        index = _find(block, key)
        if index < len(block) and block[index].key == key:
            level = block[index]
        else:
            level = PriceLevel(key, price)
            block.insert(index, level)
            self._split_if_long(at)
        level.link(order)
        self.resize(level, order.remaining)

    def remove(self, order: Order, level: PriceLevel) -> None:
        """Takes an order out of its level, and drops the level if that leaves it empty."""
        level.unlink(order)
        self.resize(level, -order.remaining)
        if level.first is None:
            at = self._block_of(level.key)
            block = self._blocks[at]
            block.pop(_find(block, level.key))
            if len(self._blocks) > 1 and len(block) < MAX_BLOCK >> 3:
                at = max(at - 1, 0)
                worse = self._blocks.pop(at)
                self._blocks[at][:0] = worse
                self._split_if_long(at)

    def resize(self, level: PriceLevel, change: int) -> None:
        """Adds `change` to a level's quantity."""
        level.qty += change
        if level.key >= self._depth_key:
            self._depth_qty += change

    def depth(self, price: int) -> int:
        """Returns the quantity at `price` or better.

        The cost grows with the number of levels between this price and that of the previous call.
        """
        key = self.key_of(price)
        if key < self._depth_key:
            self._depth_qty += self._qty_between(key, self._depth_key)
        else:
            self._depth_qty -= self._qty_between(self._depth_key, key)
        self._depth_key = key
        return self._depth_qty

    def next_price(self, price: int, direction: int) -> int | None:
        """Returns the nearest level's price above `price` (`direction` 1) or below it (-1)."""
        is_better = direction == self.sign
        key = self.key_of(price) + (1 if is_better else -1)
        at = self._block_of(key)
        block = self._blocks[at]
        index = _find(block, key) if is_better else _find(block, key + 1) - 1
        if 0 <= index < len(block):
            return block[index].price
        return self._blocks[at + 1][0].price if is_better and block is not self.levels else None

    def orders(self) -> list[Order]:
        """Returns the orders in priority order."""
        return [order for level in self.best_first() for order in level.orders()]

    def _qty_between(self, low: int, high: int) -> int:
        """Returns the quantity at the keys from `low` to below `high`."""
        qty = 0
        self.orders_examined += 1
        for at in range(self._block_of(low), self._block_of(high) + 1):
            block = self._blocks[at]
            for index in range(_find(block, low), _find(block, high)):
                qty += block[index].qty
                self.orders_examined += 1
        return qty

    def _block_of(self, key: int) -> i64:
        """Returns the index of the last block that begins at or below `key`, or else 0."""
        low: i64 = 0
        high: i64 = len(self._blocks) - 1
        while low < high:
            middle = (low + high + 1) >> 1
            if self._blocks[middle][0].key <= key:
                low = middle
            else:
                high = middle - 1
        return low

    def _split_if_long(self, at: i64) -> None:
        block = self._blocks[at]
        if len(block) > MAX_BLOCK:
            self._blocks.insert(at, block[: MAX_BLOCK >> 1])
            del block[: MAX_BLOCK >> 1]


def _find(levels: list[PriceLevel], key: int) -> i64:
    """Returns the index of the first level whose key is at least `key`."""
    low: i64 = 0
    high: i64 = len(levels)
    while low < high:
        middle = (low + high) >> 1
        if levels[middle].key < key:
            low = middle + 1
        else:
            high = middle
    return low
