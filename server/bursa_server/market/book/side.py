"""One side of an order book: the bids or the asks."""

from bursa_server.market.book.order import Order, PriceLevel
from bursa_server.market.inputs.values import MAX_PRICE


class BookSide:
    """The price levels of one side, sorted from worst to best.

    `sign` is 1 for bids and -1 for asks, and a level's key is its price times that sign. A higher
    key is therefore better on both sides. The best level is last, where a list is cheapest to
    change.
    """

    def __init__(self, sign: int) -> None:
        self.sign = sign
        self.levels: list[PriceLevel] = []
        # `depth` caches its last answer, which is the quantity at keys from `_depth_key` up.
        self._depth_key = MAX_PRICE + 1
        self._depth_qty = 0
        # Counts the levels and orders that searches have examined, so that the user can be charged
        # for the work.
        self.orders_examined = 0

    def best(self) -> PriceLevel | None:
        """Returns the best level, or None if the side is empty."""
        return self.levels[-1] if self.levels else None

    def front(self) -> Order:
        """Returns the order that trades next. The side must not be empty."""
        order = self.levels[-1].first
        assert order is not None
        return order

    def would_trade_at(self, price: int) -> bool:
        """Returns whether this side would trade with an opposite order at `price`."""
        return len(self.levels) > 0 and self.levels[-1].key >= self.sign * price

    def find(self, key: int) -> int:
        """Returns the index of the first level whose key is at least `key`."""
        levels = self.levels
        low = 0
        high = len(levels)
        while low < high:
            middle = (low + high) >> 1
            if levels[middle].key < key:
                low = middle + 1
            else:
                high = middle
        return low

    def add(self, order: Order) -> None:
        """Queues an order at its limit price, and creates the level if it is new."""
        price = order.limit_price()
        key = self.sign * price
        index = self.find(key)
        if index < len(self.levels) and self.levels[index].key == key:
            level = self.levels[index]
        else:
            level = PriceLevel(key, price)
            self.levels.insert(index, level)
        level.link(order)
        self.resize(level, order.remaining)

    def remove(self, order: Order, level: PriceLevel) -> None:
        """Takes an order out of its level, and drops the level if that leaves it empty."""
        level.unlink(order)
        self.resize(level, -order.remaining)
        if level.first is None:
            self.levels.pop(self.find(level.key))

    def resize(self, level: PriceLevel, change: int) -> None:
        """Adds `change` to a level's quantity."""
        level.qty += change
        if level.key >= self._depth_key:
            self._depth_qty += change

    def depth(self, price: int) -> int:
        """Returns the quantity at `price` or better.

        The cost grows with the number of levels between this price and that of the previous call.
        """
        key = self.sign * price
        start = self.find(self._depth_key)
        end = self.find(key)
        self.orders_examined += 1 + abs(end - start)
        for index in range(end, start):
            self._depth_qty += self.levels[index].qty
        for index in range(start, end):
            self._depth_qty -= self.levels[index].qty
        self._depth_key = key
        return self._depth_qty

    def next_price(self, price: int, direction: int) -> int | None:
        """Returns the nearest level's price above `price` (`direction` 1) or below it (-1)."""
        key = self.sign * price
        index = self.find(key + 1) if direction == self.sign else self.find(key) - 1
        return self.levels[index].price if 0 <= index < len(self.levels) else None

    def orders(self) -> list[Order]:
        """Returns the orders in priority order."""
        return [order for level in reversed(self.levels) for order in level.orders()]
