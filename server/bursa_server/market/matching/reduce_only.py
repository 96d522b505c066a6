"""Keeps resting reduce-only orders within the position that they reduce.

See rules.md#resting-reduce-only-orders.
"""

from bursa_protocol.enums import Cause
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.matching import lifecycle
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.state import Market


def rest(market: Market, instrument: Instrument, order: Order) -> None:
    """Adds a reduce-only order to the book with as much as the older ones leave room for."""
    position = order.position
    room = position.reducible_qty(order.is_buy) - position.resting_reduce_only_qty
    if order.remaining > room:
        _cut(market, instrument, order, order.remaining - room)
    if order.status is not OrderStatus.FINISHED:
        lifecycle.add_to_book(market, instrument, order)


def fit_to_position(market: Market, instrument: Instrument, position: AccountPosition) -> None:
    """Cuts or cancels the newest resting reduce-only orders, after the position has changed."""
    while position.resting_reduce_only_qty:
        order = instrument.book.newest_reduce_only(position)
        excess = position.resting_reduce_only_qty - position.reducible_qty(order.is_buy)
        if excess <= 0:
            return
        _cut(market, instrument, order, excess)


def cancel_all(market: Market, instrument: Instrument, cause: Cause) -> None:
    """Cancels every resting reduce-only order, oldest first."""
    resting = [order for orders in instrument.book.reduce_only.values() for order in orders]
    for order in sorted(resting, key=lambda order: order.ref):
        lifecycle.cancel(market, instrument, order, cause)


def _cut(market: Market, instrument: Instrument, order: Order, qty: int) -> None:
    """Takes `qty` off an order, which keeps its priority, or cancels it if nothing is left."""
    if qty >= order.remaining:
        lifecycle.cancel(market, instrument, order, Cause.NO_POSITION)
        return
    order.qty -= qty
    lifecycle.change_remaining(instrument, order, -qty)
    order.add_open_qty(-qty)
    market.outbox.amended(instrument, order, lifecycle.UNSOLICITED)
    if order.status is OrderStatus.RESTING:
        lifecycle.set_displayed(market, instrument, order, min(order.displayed, order.remaining))
