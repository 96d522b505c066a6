"""Continuous matching, and the orders that its trades trigger: rules.md#orders."""

from bursa_protocol.enums import Cause
from bursa_protocol.marketdata import OpenInterest
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import ALLOW_SELF_TRADE, FOK, LIMIT
from bursa_server.market.matching import auction, lifecycle, spread_books, spreads, trades
from bursa_server.market.matching.fill_or_kill import can_fill
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.risk import work_limits
from bursa_server.market.state import Market


def match_order(market: Market, instrument: Instrument, order: Order) -> None:
    """Trades an arriving order, then rests or cancels what is left: rules.md#order-types."""
    if not isinstance(instrument, Series):
        spreads.sweep(market, instrument, order, order.limit_price(), 0)
    elif order.price is None:
        _sweep_at_market(market, instrument, order)
    elif instrument.stage is Stage.CONTINUOUS:
        _sweep(market, instrument, order, order.price)
    if order.status is OrderStatus.FINISHED:
        return
    if order.price is None or order.is_immediate():
        lifecycle.cancel(market, instrument, order, Cause.UNFILLED)
    else:
        lifecycle.add_to_book(market, instrument, order)


def after_book_change(market: Market, instrument: Instrument) -> None:
    """Ends every change to a book: enters triggered orders, and brings the feed up to date."""
    if instrument.linked:
        _follow_up_linked(market, instrument)
    elif isinstance(instrument, Series):
        while instrument.book.stop_orders.triggered:
            _enter_triggered(market, instrument, instrument.book.stop_orders.pop_triggered())
        _publish_figures(market, instrument)


def _follow_up_linked(market: Market, instrument: Instrument) -> None:
    """A spread's match trades in other books too, and so may the orders that it triggers."""
    market.mark_changed(instrument)
    while (series := spreads.next_triggered(market)) is not None:
        _enter_triggered(market, series, series.book.stop_orders.pop_triggered())
    for each in market.changed_instruments:
        if isinstance(each, Series):
            _publish_figures(market, each)
    spread_books.publish_implied(market)


def _publish_figures(market: Market, series: Series) -> None:
    if series.open_interest != series.published_interest:
        series.published_interest = series.open_interest
        market.outbox.publish(OpenInterest(market.now, series.symbol, series.open_interest))
    if series.stage is not Stage.CONTINUOUS:
        auction.publish_indicative(market, series)


def _sweep_at_market(market: Market, series: Series, order: Order) -> None:
    """Within its protection. If it trades in part, it gets a price: rules.md#order-types."""
    best = series.book.best_price(not order.is_buy)
    if best is None:
        return
    ticks = series.product.protection_ticks
    limit = series.grid.above(best, ticks) if order.is_buy else series.grid.below(best, ticks)
    _sweep(market, series, order, limit)
    if (
        order.status is not OrderStatus.FINISHED
        and order.remaining < order.qty
        and not order.is_immediate()
    ):
        order.type = LIMIT
        order.price = series.tape.last
        market.outbox.converted(series, order)


def _sweep(market: Market, series: Series, incoming: Order, limit: int) -> None:
    """Trades at `limit` or better, best price first: rules.md#priority."""
    opposite = series.book.side(not incoming.is_buy)
    user = incoming.owner.user
    barred = _beyond_position(incoming) if incoming.reduce_only else 0
    if incoming.tif is FOK:
        if barred:
            lifecycle.cancel(market, series, incoming, Cause.NO_POSITION)
            return
        opposite.orders_examined = 0
        fills = can_fill(opposite, incoming, limit, work_limits.trades_left(market, user))
        market.outbox.orders_examined += opposite.orders_examined
        if not fills:
            return
    if series.linked:
        spreads.sweep(market, series, incoming, limit, barred)
        return
    while incoming.status is OrderStatus.INCOMING and opposite.reaches(limit):
        resting = opposite.front()
        if incoming.stp is not ALLOW_SELF_TRADE and resting.position is incoming.position:
            lifecycle.prevent_self_trade(market, series, incoming, resting)
        elif work_limits.trades_left(market, user):
            user.trades_in_event += 1
            trades.match_resting(market, series, incoming, resting, incoming.remaining - barred)
            if barred and incoming.remaining == barred:
                lifecycle.cancel(market, series, incoming, Cause.NO_POSITION)
        else:
            lifecycle.cancel(market, series, incoming, Cause.TOO_MANY_TRADES)


def _beyond_position(order: Order) -> int:
    """The part of a reduce-only order that may not trade: rules.md#reduce-only."""
    return max(order.remaining - order.position.reducible_qty(order.is_buy), 0)


def _enter_triggered(market: Market, series: Series, order: Order) -> None:
    """The limits and the book may have moved while it waited: rules.md#triggers."""
    order.stop = None
    order.touch = None
    order.ref = series.book.new_ref()
    market.outbox.triggered(series, order)
    if order.reduce_only and not order.position.reducible_qty(order.is_buy):
        lifecycle.cancel(market, series, order, Cause.NO_POSITION)
    elif order.price is not None and not series.allows_price(order.price):
        if order.is_immediate():
            lifecycle.cancel(market, series, order, Cause.PRICE_LIMIT)
        else:
            lifecycle.suspend(market, series, order, Cause.PRICE_LIMIT)
    elif order.post_only and series.book.would_trade(order.is_buy, order.limit_price()):
        lifecycle.cancel(market, series, order, Cause.WOULD_TRADE)
    else:
        match_order(market, series, order)
