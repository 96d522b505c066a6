"""An order's moves from one state to another, with what its owner and the feed are told."""

from typing import Final

from bursa_protocol.enums import Cause, SelfTrade
from bursa_server.market.book.order import Order
from bursa_server.market.book.states import State
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.state import Market

# The id in a report that answers no request.
UNASKED: Final = 0
# Looked up once, since one request can need them for each of a user's orders.
_CANCEL_INCOMING: Final = SelfTrade.CANCEL_INCOMING
_SELF_TRADE: Final = Cause.SELF_TRADE


def admit(order: Order) -> None:
    """Makes an order live. From here on it needs margin: rules.md#margin."""
    order.blotter.orders[order.id] = order
    order.blotter.user.open_orders += 1
    order.reserve(order.left)


def rest(market: Market, book: Instrument, order: Order) -> None:
    """Puts it at the back of its account type's queue: rules.md#priority."""
    order.become(State.RESTING)
    order.shown = order.full_slice()
    order.rank = order.position.account.rank
    book.ladder(order.buys).add(order)
    market.out.order_added(book, order)


def wait(book: Instrument, order: Order) -> None:
    order.become(State.WAITING)
    book.triggers.add(order)


def withdraw(market: Market, book: Instrument, order: Order) -> None:
    """Takes its time priority away. It must then rest, wait or finish."""
    _leave(market, book, order, State.ARRIVING)
    order.ref = book.new_ref()


def suspend(
    market: Market, book: Instrument, order: Order, cause: Cause, request: int = UNASKED
) -> None:
    _leave(market, book, order, State.SUSPENDED)
    market.out.suspended(book, order, cause, request)


def cancel(
    market: Market, book: Instrument, order: Order, cause: Cause, request: int = UNASKED
) -> None:
    finish(market, book, order)
    market.out.cancelled(book, order, cause, request)


def prevent_self_trade(market: Market, book: Instrument, incoming: Order, resting: Order) -> None:
    """rules.md#self-trade-prevention"""
    cancelled = incoming if incoming.stp is _CANCEL_INCOMING else resting
    cancel(market, book, cancelled, _SELF_TRADE)


def finish(market: Market, book: Instrument, order: Order) -> None:
    _leave(market, book, order, State.FINISHED)
    del order.blotter.orders[order.id]
    order.blotter.user.open_orders -= 1
    order.reserve(-order.left)


def show(market: Market, book: Instrument, order: Order, qty: int) -> None:
    if qty != order.shown:
        order.shown = qty
        market.out.order_resized(book, order)


def use_up(market: Market, book: Instrument, resting: Order, qty: int) -> None:
    """After a resting order has traded `qty` of what it shows."""
    if qty < resting.shown:
        show(market, book, resting, resting.shown - qty)
    elif resting.left:
        # A hidden order's next slice queues anew: rules.md#order-types.
        withdraw(market, book, resting)
        rest(market, book, resting)
    else:
        finish(market, book, resting)


def resize(book: Instrument, order: Order, change: int) -> None:
    """Changes what is left, without moving the order."""
    order.left += change
    if order.level is not None:
        book.ladder(order.buys).resize(order.level, change)


def _leave(market: Market, book: Instrument, order: Order, state: State) -> None:
    if order.state is State.RESTING:
        assert order.level is not None
        book.ladder(order.buys).remove(order, order.level)
        market.out.order_removed(book, order)
    elif order.state is State.WAITING:
        book.triggers.remove(order)
    order.become(state)
