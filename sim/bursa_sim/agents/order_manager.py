"""The one login that simulated traders share, and what its reports have told them."""

from math import ceil, floor
from typing import Final

from bursa_client import Book, SpreadBook
from bursa_protocol import (
    Cancelled,
    Filled,
    Position,
    PositionChanged,
    Rejected,
    Report,
    SelfTrade,
    Side,
    TickGrid,
    TimeInForce,
)
from bursa_sim.order_sender import OrderSender

BUY: Final = Side.BUY
SELL: Final = Side.SELL
_NO_LIMIT: Final = 2**60
# Nobody trades with itself: its older order gives way.
_OWN_ORDERS: Final = SelfTrade.CANCEL_RESTING


class Listing:
    """What traders ask of a series' or a spread's book at every turn. New limits need a new one.

    A spread's `expiry` is its near leg's, and `far_expiry` its far leg's.
    """

    def __init__(self, book: Book | SpreadBook, expiry: int, far_expiry: int | None = None) -> None:
        self.book = book
        self.symbol = book.symbol
        self.expiry = expiry
        self.far_expiry = far_expiry
        self.grid: TickGrid = book.definition.grid
        self.max_qty = book.definition.max_qty
        low = book.limits.low_units
        self._low = low if low is not None else 1 if far_expiry is None else -_NO_LIMIT
        self._high = book.limits.high_units
        self._queues = book._queues

    def best(self, side: Side) -> int | None:
        queue = self._queues.best(side)
        return None if queue is None else queue.price

    def on_tick(self, side: Side, price: float) -> int | None:
        """The nearest that is no worse for the side. None if the day's limits allow none."""
        low, high = self._low, self._high
        if side is BUY:
            units = self.grid.at_or_below(floor(price) if high is None else min(floor(price), high))
            return units if units >= low else None
        units = self.grid.at_or_above(max(ceil(price), low))
        return units if high is None or units <= high else None


class OrderManager:
    def __init__(self, line: OrderSender) -> None:
        self._line = line
        # From the moment that an order is sent, unlike the session's portfolio.
        self.live: set[int] = set()
        # By account and symbol.
        self.positions: dict[tuple[str, str], int] = {}

    def hear(self, report: Report) -> None:
        if type(report) is Filled:
            key = (report.account, report.symbol)
            change = report.qty if report.side is BUY else -report.qty
            self.positions[key] = self.positions.get(key, 0) + change
            if not report.left:
                self.live.discard(report.order)
        elif type(report) is Cancelled:
            self.live.discard(report.order)
        elif type(report) is Rejected:
            self.live.discard(report.id)
        elif type(report) is Position or type(report) is PositionChanged:
            self.positions[report.account, report.symbol] = report.net

    def rest(self, account: str, listing: Listing, side: Side, qty: int, price: int) -> int:
        """Returns the order's id."""
        id = self._enter(account, listing, side, qty, price, TimeInForce.DAY)
        self.live.add(id)
        return id

    def take(self, account: str, listing: Listing, side: Side, qty: int, limit: float) -> None:
        """Trades what it can at `limit` or better, and leaves nothing in the book."""
        price = listing.on_tick(side, limit)
        if price is not None:
            self._enter(account, listing, side, qty, price, TimeInForce.IOC)

    def move(self, listing: Listing, order: int, price: int) -> None:
        self._line.amend(listing.symbol, order, None, price)

    def cancel(self, listing: Listing, order: int) -> None:
        if order in self.live:
            self.live.remove(order)
            self._line.cancel(listing.symbol, order)

    def _enter(
        self, account: str, listing: Listing, side: Side, qty: int, price: int, tif: TimeInForce
    ) -> int:
        qty = min(qty, listing.max_qty)
        return self._line.enter(listing.symbol, side, qty, price, account, tif, _OWN_ORDERS)
