"""Sends the orders of all agents through one login, and tracks their orders and positions."""

from collections.abc import Callable
from math import ceil, floor
from typing import Any, Final

from bursa_client import Book, SpreadBook
from bursa_protocol import (
    Accepted,
    Amended,
    Cancelled,
    Filled,
    Phase,
    Position,
    PositionChanged,
    Rejected,
    SelfTrade,
    Side,
    TickGrid,
    TimeInForce,
)
from bursa_sim.agents.book_reader import BookReader, LiveOrder
from bursa_sim.order_sender import OrderSender

ReadBook = Callable[[Book | SpreadBook], BookReader]

# Compiled code reads these constants much faster than the members of their enums.
BUY: Final = Side.BUY
SELL: Final = Side.SELL
_CONTINUOUS: Final = Phase.CONTINUOUS
_DAY: Final = TimeInForce.DAY
_IOC: Final = TimeInForce.IOC
_NO_LIMIT: Final = 2**60
# If an agent's order would trade with its own resting order, the resting one is cancelled.
_SELF_TRADE: Final = SelfTrade.CANCEL_RESTING


class InstrumentView:
    """The book of a series or a spread, with cached copies of the terms that agents often read.

    The price limits are cached too, so a change of limits needs a new view. For a spread, `expiry`
    is that of the near leg and `far_expiry` is that of the far leg.
    """

    def __init__(
        self,
        book: Book | SpreadBook,
        read_book: ReadBook,
        expiry: int,
        far_expiry: int | None = None,
    ) -> None:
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
        self.reader = read_book(book)
        # The agents' price for the instrument, and the mean size of its steps, in price units.
        self.value = 0.0
        self.step = 0.0
        # The change of price for which the agents supply their product's size.
        self.depth_step = 0.0

    def is_continuous(self) -> bool:
        return self.book.phase is _CONTINUOUS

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


class Inventory:
    """The net quantity that a group of accounts has bought since its owner last reset it."""

    def __init__(self) -> None:
        self.bought = 0
        self.has_traded = False


class OrderManager:
    """Sends the agents' requests, and keeps their live orders and positions up to date."""

    def __init__(self, sender: OrderSender, read_book: ReadBook) -> None:
        self.read_book = read_book
        self._sender = sender
        # The number of requests so far.
        self.sent = 0
        # Unlike in a session's portfolio, an order counts as live from the moment that it is sent.
        self._live_orders: dict[int, LiveOrder] = {}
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
            order = self._live_orders.get(report.order if kind is Amended else report.id)
            if order is not None:
                order.ref = report.ref
        elif kind is Filled:
            self._on_fill(report)
        elif kind is Cancelled:
            self._finish(report.order)
        elif kind is Rejected:
            self._finish(report.id)
        elif kind is Position or kind is PositionChanged:
            self.positions[report.account, report.symbol] = report.net

    def qty_in_front(self, instrument: InstrumentView, side: Side) -> int:
        """Returns the agents' quantity at a side's best price, up to another user's first order."""
        return instrument.reader.qty_in_front(side, self._live_orders)

    def place_limit(
        self, account: str, instrument: InstrumentView, side: Side, qty: int, price: int
    ) -> LiveOrder:
        """Sends a day limit order."""
        id = self._enter(account, instrument, side, qty, price, _DAY)
        order = self._live_orders[id] = LiveOrder(id, instrument.symbol)
        return order

    def place_ioc(
        self, account: str, instrument: InstrumentView, side: Side, qty: int, price: int
    ) -> None:
        """Sends an immediate-or-cancel order, which trades at `price` or better."""
        self._enter(account, instrument, side, qty, price, _IOC)

    def reprice(self, instrument: InstrumentView, order: LiveOrder, price: int) -> None:
        self.sent += 1
        self._sender.amend(order.symbol, order.id, None, price, instrument.scale)

    def cancel(self, order: LiveOrder | None) -> None:
        """Cancels an order, unless there is none or it is known to have finished."""
        if order is not None and order.is_live:
            self._finish(order.id)
            self.sent += 1
            self._sender.cancel(order.symbol, order.id)

    def _on_fill(self, fill: Filled) -> None:
        account = fill.account
        key, change = (account, fill.symbol), fill.qty if fill.side is BUY else -fill.qty
        self.positions[key] = self.positions.get(key, 0) + change
        inventory = self._inventories.get(account)
        if inventory is not None:
            inventory.bought += change
            inventory.has_traded = True
        if not fill.left:
            self._finish(fill.order)
        elif (order := self._live_orders.get(fill.order)) is not None:
            order.filled = fill.filled or 0

    def _finish(self, id: int) -> None:
        order = self._live_orders.pop(id, None)
        if order is not None:
            order.is_live = False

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
