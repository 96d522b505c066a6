"""Turns recorded events into requests."""

from typing import Final

from bursa_protocol import Reason, Rejected, SelfTrade, Side, TimeInForce
from bursa_protocol.units import FINE
from bursa_sim.order_sender import OrderSender
from bursa_sim.recorded.recording import (
    CHANGE,
    DELETE,
    HIDDEN_TRADE,
    NEW,
    REDUCE,
    RecordedEvent,
    RecordingError,
)

# This limit bounds memory, because the market and every subscriber hold each resting order.
MAX_RESTING = 250_000

# Compiled code reads these constants much faster than the members of their enums.
_BUY: Final = Side.BUY
_SELL: Final = Side.SELL
_IOC: Final = TimeInForce.IOC
_GTC: Final = TimeInForce.OPEN
_ALLOW_SELF_TRADE: Final = SelfTrade.ALLOW


class SeriesSender:
    """Sends requests for one series. A side is 1 or -1, and a price is in fine units.

    The recorded orders belong to the user's default account. `taker_account` trades with them.
    """

    def __init__(self, sender: OrderSender, symbol: str, taker_account: str = "") -> None:
        self._sender = sender
        self._symbol = symbol
        self._taker_account = taker_account

    def enter(self, side: int, qty: int, price: int, is_ioc: bool, stp: SelfTrade) -> int:
        """Sends an IOC or a good-till-cancelled order, and returns its id."""
        return self._enter(side, qty, price, "", _IOC if is_ioc else _GTC, stp)

    def take(self, side: int, qty: int, price: int) -> int:
        """Sends the IOC order of a recorded execution, and returns its id."""
        return self._enter(side, qty, price, self._taker_account, _IOC, _ALLOW_SELF_TRADE)

    def amend(self, order: int, qty: int, price: int) -> None:
        self._sender.amend(self._symbol, order, qty, price, FINE)

    def cancel(self, order: int) -> None:
        self._sender.cancel(self._symbol, order)

    def _enter(
        self, side: int, qty: int, price: int, account: str, tif: TimeInForce, stp: SelfTrade
    ) -> int:
        order_side = _BUY if side > 0 else _SELL
        return self._sender.enter(self._symbol, order_side, qty, price, FINE, account, tif, stp)


class RecordedOrder:
    """One order's state according to the recording, and its state in the market."""

    def __init__(self, side: int, price: int, size: int) -> None:
        # The state according to the recording.
        self.side = side
        self.price = price
        self.size = size
        # What strategies have traded with the order, which the recording does not show.
        self.taken_by_others = 0
        # The state in the market.
        self.id = 0
        self.resting_price = 0
        self.left = 0
        self.filled = 0


class RecordingPlayer:
    """Sends the requests for each event, and assumes that they have the recorded effect."""

    def __init__(self, sender: SeriesSender, self_trade_mode: SelfTrade = SelfTrade.ALLOW) -> None:
        self._sender = sender
        self._self_trade_mode = self_trade_mode
        self._orders: dict[int, RecordedOrder] = {}
        # The orders that wait for `sync` in order of time priority, and whether each has lost its
        # place in the queue.
        self._changed: dict[RecordedOrder, bool] = {}

    def play(self, event: RecordedEvent) -> tuple[int, int] | None:
        """Sends the requests that reproduce one event.

        For an execution, it returns the ids of the IOC order and of the order that should fill it.
        """
        if event.kind == HIDDEN_TRADE:
            return None
        order = self._update_recorded(event)
        if event.kind in (NEW, REDUCE, DELETE, CHANGE):
            self._sync_order(order)
            return None
        order.filled += order.left - order.size
        order.left = order.size
        return self._sender.take(-event.side, event.size, event.price), order.id

    def skip(self, events: list[RecordedEvent]) -> None:
        """Applies events to the recorded state, but sends no request until `sync` is called."""
        for event in events:
            if event.kind == CHANGE:
                old = self._orders[event.slot]
                loses_priority = event.size > old.size or event.price != old.price
                self._mark_changed(self._update_recorded(event), loses_priority)
            elif event.kind != HIDDEN_TRADE:
                self._mark_changed(self._update_recorded(event))

    def sync(self) -> None:
        """Brings the changed orders up to date. New ones go last, because only they can trade."""
        changed, self._changed = self._changed, {}
        for order, loses_priority in changed.items():
            if order.left and loses_priority:
                self._sender.cancel(order.id)
                order.left = 0
            elif order.left:
                self._sync_order(order)
        for order in changed:
            if not order.left:
                self._sync_order(order)

    def _mark_changed(self, order: RecordedOrder, loses_priority: bool = False) -> None:
        if loses_priority or not (order.size or order.left):
            self._changed.pop(order, None)
        if order.size or order.left:
            self._changed.setdefault(order, loses_priority)

    def _update_recorded(self, event: RecordedEvent) -> RecordedOrder:
        """Applies an event to an order's recorded state, and returns the order."""
        kind, size = event.kind, event.size
        if kind == NEW:
            order = self._orders[event.slot] = RecordedOrder(event.side, event.price, size)
            return order
        order = self._orders[event.slot]
        if kind == CHANGE:
            order.size, order.price = size, event.price
        else:
            order.size = 0 if kind == DELETE else max(order.size - size, 0)
        order.taken_by_others = min(order.taken_by_others, order.size)
        return order

    def _sync_order(self, order: RecordedOrder) -> None:
        """Gives the market's order the recorded price and size, less what others have taken."""
        current_qty, wanted_qty = order.left, max(order.size - order.taken_by_others, 0)
        if wanted_qty == current_qty and (not current_qty or order.price == order.resting_price):
            return
        order.left, order.resting_price = wanted_qty, order.price
        if not wanted_qty:
            self._sender.cancel(order.id)
        elif current_qty:
            self._sender.amend(order.id, order.filled + wanted_qty, order.price)
        else:
            self._enter(order)

    def _enter(self, order: RecordedOrder) -> None:
        order.filled = 0
        order.id = self._sender.enter(
            order.side, order.left, order.price, False, self._self_trade_mode
        )


def rejection_error(report: Rejected) -> RecordingError:
    """Returns the error to raise when the market rejects a recorded order."""
    if report.reason is Reason.OPEN_ORDERS:
        return RecordingError(f"more than the limit of {MAX_RESTING:,} orders in the book")
    return RecordingError(f"the market rejected a recorded order: {report.text}")
