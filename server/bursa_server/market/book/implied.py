"""The orders that other books imply on one side of a book. See rules.md#implied-prices.

Implied orders are never stored. They are worked out from the other books' best orders whenever they
are needed. A `BookSide` key is a bid's price or minus an ask's price, and in keys each of the six
cases is a plain sum:

    spread bid = near bid + far ask        spread ask = near ask + far bid
    near bid   = spread bid + far bid      near ask   = spread ask + far ask
    far bid    = spread ask + near bid     far ask    = spread bid + near ask
"""

from bursa_server.market.book.side import BookSide


class ImpliedSource:
    """Two book sides whose best orders together imply an order. `spread` links the books."""

    def __init__(self, spread: str, first: BookSide, second: BookSide) -> None:
        self.spread = spread
        self.first = first
        self.second = second


class ImpliedSide:
    """The implied bids or asks of one book. `sign` is that of the real side."""

    def __init__(self, sign: int) -> None:
        self.sign = sign
        # These are in order of expiry, which is their priority at one price.
        self.sources: list[ImpliedSource] = []
        # The book's price limits, as keys.
        self._worst_key = 0
        self._best_key = 0
        # The price that `best` last found, and the quantity of all sources at that price.
        self.price = 0
        self.qty = 0

    def set_limits(self, low: int, high: int) -> None:
        """Sets the book's price limits, which implied prices must respect."""
        self._worst_key, self._best_key = (low, high) if self.sign > 0 else (-high, -low)

    def best(self) -> ImpliedSource | None:
        """Returns the source with the best implied price, and sets `price` and `qty`.

        A price that is better than the limits allow is held at the limit. A price that is worse
        than they allow implies no order.
        """
        best_key = self._worst_key
        found: ImpliedSource | None = None
        qty = 0
        for source in self.sources:
            first, second = source.first.best(), source.second.best()
            if first is None or second is None:
                continue
            key = min(first.key + second.key, self._best_key)
            if key < best_key:
                continue
            if found is None or key > best_key:
                found = source
                best_key = key
                qty = 0
            qty += min(first.front_displayed(), second.front_displayed())
        self.price = 0 if found is None else self.sign * best_key
        self.qty = qty
        return found


class TopOfBook:
    """A remembered best bid and best ask. A quantity of 0 means that the side is empty."""

    def __init__(self) -> None:
        self.bid = 0
        self.bid_qty = 0
        self.ask = 0
        self.ask_qty = 0

    def update(self, bid: int, bid_qty: int, ask: int, ask_qty: int) -> bool:
        """Stores new values, and returns whether they differ from the old ones."""
        if (
            bid == self.bid
            and bid_qty == self.bid_qty
            and ask == self.ask
            and ask_qty == self.ask_qty
        ):
            return False
        self.bid = bid
        self.bid_qty = bid_qty
        self.ask = ask
        self.ask_qty = ask_qty
        return True

    def invalidate(self) -> None:
        """Makes the next `update` count as a change."""
        self.bid_qty = -1
