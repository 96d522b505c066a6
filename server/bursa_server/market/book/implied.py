"""The orders that other books imply on one side of this one: rules.md#implied-prices.

They are never stored, but worked out from the front orders whenever they are asked for. In a
`BookSide`'s keys, which are a bid's price and minus an offer's, all six cases are one sum:

    spread bid = near bid + far offer        spread offer = near offer + far bid
    near bid   = spread bid + far bid        near offer   = spread offer + far offer
    far bid    = spread offer + near bid     far offer    = spread bid + near offer
"""

from bursa_server.market.book.side import BookSide


class ImpliedSource:
    """Two sides of the other books in the triangle of `spread`."""

    def __init__(self, spread: str, first: BookSide, second: BookSide) -> None:
        self.spread = spread
        self.first = first
        self.second = second


class ImpliedSide:
    def __init__(self, sign: int) -> None:
        self.sign = sign
        # That of the spread which expires first is first.
        self.sources: list[ImpliedSource] = []
        # The keys of the book's limits.
        self._worst = 0
        self._most = 0
        # What `best` last found: the price, and all sources' quantity at it.
        self.price = 0
        self.qty = 0

    def set_limits(self, low: int, high: int) -> None:
        self._worst, self._most = (low, high) if self.sign > 0 else (-high, -low)

    def best(self) -> ImpliedSource | None:
        """The source that trades next.

        A price better than the limits allow is held at them. One that is worse is no order at all.
        """
        worst = self._worst
        found: ImpliedSource | None = None
        qty = 0
        for source in self.sources:
            first, second = source.first.best(), source.second.best()
            if first is None or second is None:
                continue
            key = min(first.key + second.key, self._most)
            if key < worst:
                continue
            if found is None or key > worst:
                found = source
                worst = key
                qty = 0
            qty += min(first.front_displayed(), second.front_displayed())
        self.price = 0 if found is None else self.sign * worst
        self.qty = qty
        return found


class TopOfBook:
    """A book's best bid and offer as they were last seen. A quantity of 0 means none."""

    def __init__(self) -> None:
        self.bid = 0
        self.bid_qty = 0
        self.ask = 0
        self.ask_qty = 0

    def update(self, bid: int, bid_qty: int, ask: int, ask_qty: int) -> bool:
        """Returns whether that is a change."""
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
        """Whatever comes next counts as a change."""
        self.bid_qty = -1
