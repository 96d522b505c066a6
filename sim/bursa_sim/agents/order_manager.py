"""Sends the orders of all agents through one login, and tracks their orders and positions."""

from math import ceil, floor
from typing import Any, Final

from bursa_client import Book, SpreadBook
from bursa_protocol import (
    Accepted,
    Amended,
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
        # The agents' price for the instrument, and the mean size of its steps, in price units.
        self.value = 0.0
        self.step = 0.0
        # The change of price for which the agents supply their product's size.
        self.depth_step = 0.0

    def best(self, side: Side) -> int | None:
        """Returns the best price on one side in units, or None if the side is empty."""
        queue = self._queues.best(side)
        return None if queue is None else queue.price

    def best_queue(self, side: Side) -> dict[int, int]:
        """Returns the quantities at one side's best price by ref, in order of priority."""
        queue = self._queues.best(side)
        return {} if queue is None else queue.displayed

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


class LiveOrder:
    """An agent's resting order. `ref` is its number on the feed, once the market has given one."""

    def __init__(self, instrument: InstrumentView) -> None:
        self.instrument = instrument
        self.ref = 0
        self.filled = 0


class Inventory:
    """The net quantity that a group of accounts has bought since its owner last reset it."""

    def __init__(self) -> None:
        self.bought = 0
        self.has_traded = False


class OrderManager:
    """Sends the agents' requests, and keeps their live orders and positions up to date."""

    def __init__(self, sender: OrderSender) -> None:
        self._sender = sender
        # The number of requests so far.
        self.sent = 0
        # Unlike in a session's portfolio, an order counts as live from the moment that it is sent.
        self.live_orders: dict[int, LiveOrder] = {}
        # The net positions by account and symbol.
        self.positions: dict[tuple[str, str], int] = {}
        self._inventories: dict[str, Inventory] = {}

    def add_inventory(self, accounts: list[str]) -> Inventory:
        """Returns an inventory that follows the fills of `accounts` from now on."""
        inventory = Inventory()
        self._inventories.update(dict.fromkeys(accounts, inventory))
        return inventory

    def on_report(self, report: Any) -> None:
        # Comparing `kind` is faster than `isinstance`, but mypy cannot infer a type from it.
        kind = report.kind
        if kind is Amended or kind is Accepted:
            order = self.live_orders.get(report.order if kind is Amended else report.id)
            if order is not None:
                order.ref = report.ref
        elif kind is Filled:
            key = (report.account, report.symbol)
            change = report.qty if report.side is BUY else -report.qty
            self.positions[key] = self.positions.get(key, 0) + change
            inventory = self._inventories.get(report.account)
            if inventory is not None:
                inventory.bought += change
                inventory.has_traded = True
            if not report.left:
                self.live_orders.pop(report.order, None)
            elif report.order in self.live_orders:
                self.live_orders[report.order].filled = report.filled
        elif kind is Cancelled:
            self.live_orders.pop(report.order, None)
        elif kind is Rejected:
            self.live_orders.pop(report.id, None)
        elif kind is Position or kind is PositionChanged:
            self.positions[report.account, report.symbol] = report.net

    def qty_in_front(self, instrument: InstrumentView, side: Side) -> int:
        """Returns the agents' quantity at a side's best price, up to another user's first order."""
        refs = {order.ref for order in self.live_orders.values() if order.instrument is instrument}
        total = 0
        for ref, qty in instrument.best_queue(side).items():
            if ref not in refs:
                break
            total += qty
        return total

    def place_limit(
        self, account: str, instrument: InstrumentView, side: Side, qty: int, price: int
    ) -> int:
        """Sends a day limit order and returns its id."""
        id = self._enter(account, instrument, side, qty, price, TimeInForce.DAY)
        self.live_orders[id] = LiveOrder(instrument)
        return id

    def place_ioc(
        self, account: str, instrument: InstrumentView, side: Side, qty: int, price: int
    ) -> None:
        """Sends an immediate-or-cancel order, which trades at `price` or better."""
        self._enter(account, instrument, side, qty, price, TimeInForce.IOC)

    def reprice(self, instrument: InstrumentView, order: int, price: int) -> None:
        self.sent += 1
        self._sender.amend(instrument.symbol, order, None, price, instrument.scale)

    def cancel(self, instrument: InstrumentView, order: int) -> None:
        """Cancels an order, unless it is known to have finished."""
        if order in self.live_orders:
            del self.live_orders[order]
            self.sent += 1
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
        self.sent += 1
        qty = min(qty, instrument.max_qty)
        symbol, scale = instrument.symbol, instrument.scale
        return self._sender.enter(symbol, side, qty, price, scale, account, tif, _SELF_TRADE)
