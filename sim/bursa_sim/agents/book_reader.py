"""Shows the agents the best prices of a book, and their own place in the queue there."""

from bursa_client import Book, SpreadBook
from bursa_protocol import Side


class LiveOrder:
    """An agent's resting order. `ref` is its number on the feed, once a report has given one."""

    def __init__(self, id: int, symbol: str) -> None:
        self.id = id
        self.symbol = symbol
        self.ref = 0
        self.filled = 0
        # This is cleared once the order is known to have finished, or a cancel has been sent.
        self.is_live = True


class BookReader:
    """Reads a subscriber's book. A backtest has a subclass that reads the market's own book."""

    def __init__(self, book: Book | SpreadBook) -> None:
        self._symbol = book.symbol
        self._levels = book._price_levels

    def best_price(self, side: Side) -> int | None:
        """Returns the best price on one side in units, or None if the side is empty."""
        queue = self._levels.best(side)
        return None if queue is None else queue.price

    def best_qty(self, side: Side) -> int:
        """Returns the quantity that a side displays at its best price."""
        queue = self._levels.best(side)
        return 0 if queue is None else sum(queue.displayed.values())

    def qty_in_front(self, side: Side, own: dict[int, LiveOrder]) -> int:
        """Returns the quantity at a side's best price, up to the first order that is not `own`."""
        queue, total = self._levels.best(side), 0
        if queue is not None:
            refs = {order.ref for order in own.values() if order.symbol == self._symbol}
            for ref, qty in queue.displayed.items():
                if ref not in refs:
                    break
                total += qty
        return total
