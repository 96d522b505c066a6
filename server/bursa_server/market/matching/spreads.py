"""Matching against implied orders and between spread orders. See rules.md#implied-prices.

A calendar spread and its two legs have three books. The best orders of any two of them imply an
order in the third. So an implied match always involves three orders, one in the spread and one in
each leg, whichever of them is the incoming one. It results in two trades, each between the spread
order and the order of one leg.
"""

from bursa_server.market.book.implied import ImpliedSource
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.matching import lifecycle, reduce_only, spread_trades
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.state import Market


def better_implied(instrument: Instrument, incoming: Order, limit: int) -> ImpliedSource | None:
    """Returns the implied order that `incoming` should trade with next, if there is one.

    Its price must be within `limit`, and better than that of every direct order.
    """
    implied = instrument.book.implied_side(not incoming.is_buy)
    source = implied.best()
    price = implied.price
    is_within_limit = price <= limit if incoming.is_buy else price >= limit
    if source is None or not is_within_limit:
        return None
    return None if instrument.book.side(not incoming.is_buy).would_trade_at(price) else source


def trade_with_implied(
    market: Market, instrument: Instrument, incoming: Order, source: ImpliedSource, max_qty: int
) -> None:
    """Trades with the implied order that `better_implied` has just returned.

    The two resting orders get their own prices, and the incoming order gets the implied price.
    """
    price = instrument.book.implied_side(not incoming.is_buy).price
    spread = market.spreads[source.spread]
    first, second = source.first.front(), source.second.front()
    qty = min(max_qty, min(first.displayed, second.displayed))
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
    _after_fill(market, spread.near, near, qty)
    _after_fill(market, spread.far, far, qty)
    _after_fill(market, spread, order, qty)
    _fit_reduce_only(market, spread, order, near, far)


def trade_with_resting_spread(
    market: Market, spread: Instrument, incoming: Order, resting: Order
) -> None:
    """Trades two orders of one spread at the resting order's price.

    Neither order names a price for the legs, so those are derived from the near leg's last price.
    See rules.md#spread-to-spread-trades.
    """
    assert isinstance(spread, Spread)
    assert isinstance(incoming, SpreadOrder)
    near, far = spread.near, spread.far
    last_price = near.reference if near.tape.last is None else near.tape.last
    assert last_price is not None
    price = resting.limit_price()
    far_price = _within_limits(far, _within_limits(near, near.grid.nearest(last_price)) - price)
    qty = min(incoming.remaining, resting.displayed)
    spread_trades.record_spread_trade(
        market, spread, incoming, resting, resting, qty, far_price + price, far_price
    )
    _after_fill(market, spread, resting, qty)
    _after_fill(market, spread, incoming, qty)
    _fit_reduce_only(market, spread, incoming, resting, resting)


def next_triggered(market: Market) -> Series | None:
    """Returns the changed series whose triggered order was placed first.

    See rules.md#stop-orders.
    """
    found: Series | None = None
    for instrument in market.changed_instruments:
        stop_orders = instrument.book.stop_orders
        if not stop_orders.triggered or not isinstance(instrument, Series):
            continue
        if found is None or stop_orders.next_ref() < found.book.stop_orders.next_ref():
            found = instrument
    return found


def _fit_reduce_only(market: Market, spread: Spread, order: Order, near: Order, far: Order) -> None:
    """Fits the resting reduce-only orders of the four positions that a match has changed."""
    if market.reduce_only_rests:
        for leg, other in [(spread.near, near), (spread.far, far)]:
            order_buys = order.is_buy == (leg is spread.near)
            for each in [order, other] if order_buys else [other, order]:
                reduce_only.fit_to_position(market, leg, leg.positions[each.position.account.name])


def _within_limits(leg: Series, price: int) -> int:
    return min(max(price, leg.lowest_price()), leg.highest_price())


def _after_fill(market: Market, instrument: Instrument, order: Order, qty: int) -> None:
    """Updates what a resting order displays, or finishes an incoming order that has filled."""
    if order.status is OrderStatus.RESTING:
        lifecycle.consume_displayed(market, instrument, order, qty)
    elif not order.remaining:
        lifecycle.finish(market, instrument, order)
