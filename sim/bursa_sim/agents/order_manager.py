"""Sends the orders of all agents through one login, and tracks their orders and positions."""

from math import ceil, floor
from typing import Any, Final

from bursa_client import Book, SpreadBook
from bursa_protocol import (
    Cancelled,
    Filled,
    Position,
    PositionChanged,
    Rejected,
    SelfTrade,
    Side,
    TickGrid,
    TimeInForce,
)
from bursa_sim.order_sender import OrderSender

BUY: Final = Side.BUY
SELL: Final = Side.SELL
_NO_LIMIT: Final = 2**60
# If an agent's order would trade with its own resting order, the resting one is cancelled.
_SELF_TRADE: Final = SelfTrade.CANCEL_RESTING


class InstrumentView:
    """The book of a series or a spread, with cached copies of the terms that agents often read.

    The price limits are cached too, so a change of limits needs a new view. For a spread, `expiry`
    is that of the near leg and `far_expiry` is that of the far leg.
    """

    def __init__(self, book: Book | SpreadBook, expiry: int, far_expiry: int | None = None) -> None:
        self.book = book
        self.symbol = book.symbol
        self.expiry = expiry
        self.far_expiry = far_expiry
        self.scale = book.definition.scale
        self.grid: TickGrid = book.definition.grid
        self.max_qty = book.definition.max_qty
        low = book.limits.low_units
        self._low = low if low is not None else 1 if far_expiry is None else -_NO_LIMIT
        self._high = book.limits.high_units
        self._queues = book._price_levels

    def best(self, side: Side) -> int | None:
        """Returns the best price on one side in units, or None if the side is empty."""
        queue = self._queues.best(side)
        return None if queue is None else queue.price

    def round_to_tick(self, side: Side, price: float) -> int | None:
        """Returns the nearest valid price that is no more aggressive than `price`.

        Returns None if there is no such price within the day's limits.
        """
        low, high = self._low, self._high
        if side is BUY:
            units = self.grid.at_or_below(floor(price) if high is None else min(floor(price), high))
            return units if units >= low else None
        units = self.grid.at_or_above(max(ceil(price), low))
        return units if high is None or units <= high else None


class OrderManager:
    """Sends the agents' requests, and keeps their live orders and positions up to date."""

    def __init__(self, sender: OrderSender) -> None:
        self._sender = sender
        # Unlike in a session's portfolio, an order counts as live from the moment that it is sent.
        self.live_orders: set[int] = set()
        # The net positions by account and symbol.
        self.positions: dict[tuple[str, str], int] = {}

    def on_report(self, report: Any) -> None:
        # Comparing `kind` is faster than `isinstance`, but mypy cannot infer a type from it.
        kind = report.kind
        if kind is Filled:
            key = (report.account, report.symbol)
            change = report.qty if report.side is BUY else -report.qty
            self.positions[key] = self.positions.get(key, 0) + change
            if not report.left:
                self.live_orders.discard(report.order)
        elif kind is Cancelled:
            self.live_orders.discard(report.order)
        elif kind is Rejected:
            self.live_orders.discard(report.id)
        elif kind is Position or kind is PositionChanged:
            self.positions[report.account, report.symbol] = report.net

    def place_limit(
        self, account: str, instrument: InstrumentView, side: Side, qty: int, price: int
    ) -> int:
        """Sends a day limit order and returns its id."""
        id = self._enter(account, instrument, side, qty, price, TimeInForce.DAY)
        self.live_orders.add(id)
        return id

    def place_ioc(
        self, account: str, instrument: InstrumentView, side: Side, qty: int, limit: float
    ) -> None:
        """Sends an immediate-or-cancel order, which trades at `limit` or better."""
        price = instrument.round_to_tick(side, limit)
        if price is not None:
            self._enter(account, instrument, side, qty, price, TimeInForce.IOC)

    def reprice(self, instrument: InstrumentView, order: int, price: int) -> None:
        self._sender.amend(instrument.symbol, order, None, price, instrument.scale)

    def cancel(self, instrument: InstrumentView, order: int) -> None:
        """Cancels an order, unless it is known to have finished."""
        if order in self.live_orders:
            self.live_orders.remove(order)
            self._sender.cancel(instrument.symbol, order)

    def _enter(
        self,
        account: str,
        instrument: InstrumentView,
        side: Side,
        qty: int,
        price: int,
        tif: TimeInForce,
    ) -> int:
        qty = min(qty, instrument.max_qty)
        symbol, scale = instrument.symbol, instrument.scale
        return self._sender.enter(symbol, side, qty, price, scale, account, tif, _SELF_TRADE)
