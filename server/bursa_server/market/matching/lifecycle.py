"""The changes of an order's status, with the reports and feed updates that go with each."""

from typing import Final

from bursa_protocol.enums import Cause, SelfTrade
from bursa_server.market.book.order import EXCHANGE_ORDER, Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import ALLOW_SELF_TRADE
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.state import Market

# The request id in a report that answers no request.
UNSOLICITED: Final = 0
# These are looked up once, because one request can need them for each order of a user.
_CANCEL_INCOMING: Final = SelfTrade.CANCEL_INCOMING
_SELF_TRADE: Final = Cause.SELF_TRADE


def activate(order: Order) -> None:
    """Makes an accepted order live, so that it needs margin. See rules.md#initial-margin."""
    order.user_orders.orders[order.id] = order
    order.user_orders.user.open_orders += 1
    order.add_open_qty(order.remaining)


def add_to_book(market: Market, instrument: Instrument, order: Order) -> None:
    """Rests an order behind all others of its price and account type.

    See rules.md#price-time-priority.
    """
    order.set_status(OrderStatus.RESTING)
    order.displayed = order.slice_size()
    order.account_rank = order.position.account.rank
    instrument.book.add(order)
    market.outbox.order_added(instrument, order)


def wait_for_trigger(instrument: Instrument, order: Order) -> None:
    """Sets a stop or if-touched order aside until a trade triggers it."""
    order.set_status(OrderStatus.WAITING)
    instrument.book.stop_orders.add(order)


def make_incoming(market: Market, instrument: Instrument, order: Order) -> None:
    """Makes a live order incoming again, so that it loses its time priority.

    The caller must then match it, add it to the book or finish it.
    """
    _change_status(market, instrument, order, OrderStatus.INCOMING)
    order.ref = instrument.book.new_ref()


def suspend(
    market: Market,
    instrument: Instrument,
    order: Order,
    cause: Cause,
    request_id: int = UNSOLICITED,
) -> None:
    """Takes an order out of the book and reports it. The order stays live."""
    _change_status(market, instrument, order, OrderStatus.SUSPENDED)
    market.outbox.suspended(instrument, order, cause, request_id)


def cancel(
    market: Market,
    instrument: Instrument,
    order: Order,
    cause: Cause,
    request_id: int = UNSOLICITED,
    by_amendment: bool = False,
) -> None:
    """Finishes an order, and tells its user why. An order of the exchange has no user to tell."""
    finish(market, instrument, order)
    if order.id != EXCHANGE_ORDER:
        market.outbox.cancelled(instrument, order, cause, request_id, by_amendment)


def self_trade_rule(market: Market, order: Order) -> SelfTrade:
    """Returns the order's own choice, or the market's rule if the order allows self-trades."""
    return market.default_stp if order.stp is ALLOW_SELF_TRADE else order.stp


def prevent_self_trade(
    market: Market, instrument: Instrument, incoming: Order, resting: Order
) -> None:
    """Cancels one of an account's two orders. See rules.md#self-trade-prevention."""
    cancelled = incoming if self_trade_rule(market, incoming) is _CANCEL_INCOMING else resting
    cancel(market, instrument, cancelled, _SELF_TRADE)


def finish(market: Market, instrument: Instrument, order: Order) -> None:
    """Removes an order for good and releases its margin. It sends the user no report."""
    _change_status(market, instrument, order, OrderStatus.FINISHED)
    del order.user_orders.orders[order.id]
    order.user_orders.user.open_orders -= 1
    order.add_open_qty(-order.remaining)
    if market.liquidates:
        market.watchlist.remove_order(order)


def set_displayed(market: Market, instrument: Instrument, order: Order, qty: int) -> None:
    """Changes the quantity that the feed shows. The order keeps its priority."""
    if qty != order.displayed:
        order.displayed = qty
        market.outbox.order_resized(instrument, order)


def consume_displayed(market: Market, instrument: Instrument, resting: Order, qty: int) -> None:
    """Updates a resting order after it has traded `qty` of the quantity that it displayed."""
    if qty < resting.displayed:
        set_displayed(market, instrument, resting, resting.displayed - qty)
    elif resting.remaining:
        # An iceberg order's next slice goes to the back of the queue. See rules.md#order-types.
        make_incoming(market, instrument, resting)
        add_to_book(market, instrument, resting)
    else:
        finish(market, instrument, resting)


def change_remaining(instrument: Instrument, order: Order, change: int) -> None:
    """Adds `change` to an order's remaining quantity. The order keeps its priority."""
    order.remaining += change
    if order.level is not None:
        instrument.book.resize(order, change)


def _change_status(
    market: Market, instrument: Instrument, order: Order, status: OrderStatus
) -> None:
    """Takes an order out of whichever structure holds it, and gives it a new status."""
    if order.status is OrderStatus.RESTING:
        instrument.book.remove(order)
        market.outbox.order_removed(instrument, order)
    elif order.status is OrderStatus.WAITING:
        instrument.book.stop_orders.remove(order)
    order.set_status(status)


def price_cause(market: Market, instrument: Instrument, order: Order) -> Cause:
    """Returns why the instrument no longer allows the price of an order."""
    is_off_tick = market.revision.has_tick_cause and not instrument.grid.holds(order.limit_price())
    return Cause.TICK if is_off_tick else Cause.PRICE_LIMIT
