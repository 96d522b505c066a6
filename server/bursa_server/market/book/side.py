"""One side of a book."""

from bursa_server.market.book.order import Order, PriceLevel
from bursa_server.market.inputs.values import MAX_PRICE


class BookSide:
    """Levels from worst to best.

    A level's key is its price for bids and minus its price for offers, so that a higher key is
    better on both sides, and the busy end of the list is the cheap one to change.
    """

    def __init__(self, sign: int) -> None:
        self.sign = sign
        self.levels: list[PriceLevel] = []
        # `depth` remembers its last answer: the quantity at keys from `_edge` up.
        self._depth_key = MAX_PRICE + 1
        self._depth_qty = 0
        # Levels and orders that searches have passed, so that their cost can be charged.
        self.orders_examined = 0

    def best(self) -> PriceLevel | None:
        return self.levels[-1] if self.levels else None

    def front(self) -> Order:
        """The order that trades next. There must be one."""
        order = self.levels[-1].first
        assert order is not None
        return order

    def reaches(self, price: int) -> bool:
        """Whether an opposite order at `price` would trade."""
        return len(self.levels) > 0 and self.levels[-1].key >= self.sign * price

    def find(self, key: int) -> int:
        """The index of the first level whose key is at least `key`."""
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
        level.unlink(order)
        self.resize(level, -order.remaining)
        if level.first is None:
            self.levels.pop(self.find(level.key))

    def resize(self, level: PriceLevel, change: int) -> None:
        level.qty += change
        if level.key >= self._depth_key:
            self._depth_qty += change

    def depth(self, price: int) -> int:
        """The quantity at `price` or better. It costs the levels since the last price asked."""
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
        """The nearest level's price above (1) or below (-1) `price`."""
        key = self.sign * price
        index = self.find(key + 1) if direction == self.sign else self.find(key) - 1
        return self.levels[index].price if 0 <= index < len(self.levels) else None

    def orders(self) -> list[Order]:
        """In priority order."""
        return [order for level in reversed(self.levels) for order in level.orders()]
