"""An order's moves from one state to another, with what its owner and the feed are told."""

from typing import Final

from bursa_protocol.enums import Cause, SelfTrade
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.state import Market

# The id in a report that answers no request.
UNSOLICITED: Final = 0
# Looked up once, since one request can need them for each of a user's orders.
_CANCEL_INCOMING: Final = SelfTrade.CANCEL_INCOMING
_SELF_TRADE: Final = Cause.SELF_TRADE


def activate(order: Order) -> None:
    """Makes an order live. From here on it needs margin: rules.md#margin."""
    order.owner.orders[order.id] = order
    order.owner.user.open_orders += 1
    order.reserve_margin(order.remaining)


def add_to_book(market: Market, instrument: Instrument, order: Order) -> None:
    """Puts it at the back of its account type's queue: rules.md#priority."""
    order.set_status(OrderStatus.RESTING)
    order.displayed = order.peak_size()
    order.rank = order.position.account.rank
    instrument.book.side(order.is_buy).add(order)
    market.outbox.order_added(instrument, order)


def wait_for_trigger(instrument: Instrument, order: Order) -> None:
    order.set_status(OrderStatus.WAITING)
    instrument.book.stop_orders.add(order)


def drop_priority(market: Market, instrument: Instrument, order: Order) -> None:
    """Takes its time priority away. It must then rest, wait or finish."""
    _leave(market, instrument, order, OrderStatus.INCOMING)
    order.ref = instrument.book.new_ref()


def suspend(
    market: Market, instrument: Instrument, order: Order, cause: Cause, request: int = UNSOLICITED
) -> None:
    _leave(market, instrument, order, OrderStatus.SUSPENDED)
    market.outbox.suspended(instrument, order, cause, request)


def cancel(
    market: Market, instrument: Instrument, order: Order, cause: Cause, request: int = UNSOLICITED
) -> None:
    finish(market, instrument, order)
    market.outbox.cancelled(instrument, order, cause, request)


def prevent_self_trade(
    market: Market, instrument: Instrument, incoming: Order, resting: Order
) -> None:
    """rules.md#self-trade-prevention"""
    cancelled = incoming if incoming.stp is _CANCEL_INCOMING else resting
    cancel(market, instrument, cancelled, _SELF_TRADE)


def finish(market: Market, instrument: Instrument, order: Order) -> None:
    _leave(market, instrument, order, OrderStatus.FINISHED)
    del order.owner.orders[order.id]
    order.owner.user.open_orders -= 1
    order.reserve_margin(-order.remaining)


def set_displayed(market: Market, instrument: Instrument, order: Order, qty: int) -> None:
    if qty != order.displayed:
        order.displayed = qty
        market.outbox.order_resized(instrument, order)


def consume_displayed(market: Market, instrument: Instrument, resting: Order, qty: int) -> None:
    """After a resting order has traded `qty` of what it shows."""
    if qty < resting.displayed:
        set_displayed(market, instrument, resting, resting.displayed - qty)
    elif resting.remaining:
        # A hidden order's next slice queues anew: rules.md#order-types.
        drop_priority(market, instrument, resting)
        add_to_book(market, instrument, resting)
    else:
        finish(market, instrument, resting)


def change_remaining(instrument: Instrument, order: Order, change: int) -> None:
    """Changes what is left, without moving the order."""
    order.remaining += change
    if order.level is not None:
        instrument.book.side(order.is_buy).resize(order.level, change)


def _leave(market: Market, instrument: Instrument, order: Order, state: OrderStatus) -> None:
    if order.status is OrderStatus.RESTING:
        assert order.level is not None
        instrument.book.side(order.is_buy).remove(order, order.level)
        market.outbox.order_removed(instrument, order)
    elif order.status is OrderStatus.WAITING:
        instrument.book.stop_orders.remove(order)
    order.set_status(state)
