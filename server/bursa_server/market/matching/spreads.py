"""Matching in a product with spreads, against real and implied orders: rules.md#implied-prices.

An implied order is two front orders of the triangle's other books. So whichever book an order comes
into, an implied match is of three orders: one in the spread and one in each leg. It makes two
trades, each between the spread order and a leg's. `legs` books them.
"""

from bursa_protocol.enums import Cause
from bursa_server.market.book.implied import ImpliedSource
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import ALLOW_SELF_TRADE, FOK
from bursa_server.market.matching import lifecycle, spread_trades, trades
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import work_limits
from bursa_server.market.state import Market


def sweep(market: Market, instrument: Instrument, incoming: Order, limit: int, barred: int) -> None:
    """Trades all but `barred` at `limit` or better. At one price, real orders come first."""
    opposite = instrument.book.side(not incoming.is_buy)
    implied = instrument.book.implied_side(not incoming.is_buy)
    user = incoming.owner.user
    # A fok is sure only of real orders. Implied ones might use up its trades before it is whole.
    sees_implied = incoming.tif is not FOK or 2 * incoming.remaining <= work_limits.trades_left(
        market, user
    )
    while incoming.status is OrderStatus.INCOMING:
        most = incoming.remaining - barred
        source = implied.best() if sees_implied else None
        price = implied.price
        is_within = price <= limit if incoming.is_buy else price >= limit
        if source is not None and is_within and not opposite.reaches(price):
            if _may_trade(market, instrument, incoming, 2):
                _hit_implied(market, instrument, incoming, source, price, most)
        elif not opposite.reaches(limit):
            return
        elif (
            incoming.stp is not ALLOW_SELF_TRADE and opposite.front().position is incoming.position
        ):
            lifecycle.prevent_self_trade(market, instrument, incoming, opposite.front())
        elif isinstance(instrument, Series):
            if _may_trade(market, instrument, incoming, 1):
                trades.match_resting(market, instrument, incoming, opposite.front(), most)
        elif _may_trade(market, instrument, incoming, 2):
            _hit_spread(market, instrument, incoming, opposite.front())
        if barred and incoming.remaining == barred and incoming.status is OrderStatus.INCOMING:
            lifecycle.cancel(market, instrument, incoming, Cause.NO_POSITION)


def next_triggered(market: Market) -> Series | None:
    """The series of the first placed among the orders that are due: rules.md#triggers."""
    found: Series | None = None
    for instrument in market.changed_instruments:
        due = instrument.book.stop_orders.triggered
        if (
            due
            and isinstance(instrument, Series)
            and (found is None or due[0][0] < found.book.stop_orders.triggered[0][0])
        ):
            found = instrument
    return found


def _may_trade(market: Market, instrument: Instrument, incoming: Order, count: int) -> bool:
    """Takes that many of its user's trades, or cancels it: rules.md#bounds-on-work."""
    user = incoming.owner.user
    if work_limits.trades_left(market, user) < count:
        lifecycle.cancel(market, instrument, incoming, Cause.TOO_MANY_TRADES)
        return False
    user.trades_in_event += count
    return True


def _hit_implied(
    market: Market,
    instrument: Instrument,
    incoming: Order,
    source: ImpliedSource,
    price: int,
    most: int,
) -> None:
    """The resting orders get their own prices, and the incoming one the implied `price`."""
    spread = market.spreads[source.spread]
    first, second = source.first.front(), source.second.front()
    qty = min(most, min(first.displayed, second.displayed))
    if instrument is spread:
        order, near, far = incoming, first, second
    elif instrument is spread.near:
        order, near, far = first, incoming, second
    else:
        order, near, far = first, second, incoming
    assert isinstance(order, SpreadOrder)
    near_price = price if near is incoming else near.limit_price()
    far_price = price if far is incoming else far.limit_price()
    spread_trades.record_spread_trade(market, spread, order, near, far, qty, near_price, far_price)
    _use_up(market, spread.near, near, qty)
    _use_up(market, spread.far, far, qty)
    _use_up(market, spread, order, qty)


def _hit_spread(market: Market, spread: Instrument, incoming: Order, resting: Order) -> None:
    """The legs' prices are made to fit the resting order's: rules.md#spread-against-spread."""
    assert isinstance(spread, Spread)
    assert isinstance(incoming, SpreadOrder)
    near, far = spread.near, spread.far
    anchor = near.reference if near.tape.last is None else near.tape.last
    assert anchor is not None
    price = resting.limit_price()
    far_price = _within_limits(far, _within_limits(near, near.grid.nearest(anchor)) - price)
    qty = min(incoming.remaining, resting.displayed)
    spread_trades.record_spread_trade(
        market, spread, incoming, resting, resting, qty, far_price + price, far_price
    )
    _use_up(market, spread, resting, qty)
    _use_up(market, spread, incoming, qty)


def _within_limits(leg: Series, price: int) -> int:
    return min(max(price, leg.lowest_price()), leg.highest_price())


def _use_up(market: Market, instrument: Instrument, order: Order, qty: int) -> None:
    if order.status is OrderStatus.RESTING:
        lifecycle.consume_displayed(market, instrument, order, qty)
    elif not order.remaining:
        lifecycle.finish(market, instrument, order)
