"""Continuous matching, and the stop orders that its trades trigger. See rules.md#orders."""

from bursa_protocol.enums import Cause
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import ALLOW_SELF_TRADE, FOK, LIMIT
from bursa_server.market.matching import (
    auction,
    lifecycle,
    reduce_only,
    spread_books,
    spreads,
    trades,
)
from bursa_server.market.matching.fill_or_kill import can_fill
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.risk import reserves, work_limits
from bursa_server.market.state import Market


def match_order(market: Market, instrument: Instrument, order: Order) -> None:
    """Matches an incoming order, and then adds what is left to the book or cancels it.

    An order comes here when it is new, and again when it is triggered, resumed, or amended so that
    it loses priority. During an auction call nothing trades, so the whole order is left. The caller
    must call `after_book_change` afterwards. See rules.md#order-types.
    """
    if market.liquidates:
        reserves.reserve(market, instrument, order)
    if order.price is None:
        assert isinstance(instrument, Series)
        _match_market_order(market, instrument, order)
    elif not isinstance(instrument, Series) or instrument.stage is Stage.CONTINUOUS:
        match_up_to(market, instrument, order, order.price)
    if order.status is OrderStatus.FINISHED:
        return
    if order.price is None or order.never_rests(market.reduce_only_rests):
        lifecycle.cancel(market, instrument, order, Cause.UNFILLED)
    elif order.reduce_only:
        reduce_only.rest(market, instrument, order)
    else:
        lifecycle.add_to_book(market, instrument, order)


def after_book_change(market: Market, instrument: Instrument) -> None:
    """Enters the stop orders that have been triggered, and brings the feed up to date.

    Every change to a book ends with this call. A triggered order may trigger others in turn.
    """
    if instrument.linked_instruments:
        _after_linked_book_change(market, instrument)
    elif isinstance(instrument, Series):
        stop_orders = instrument.book.stop_orders
        while stop_orders.triggered:
            _enter_triggered(market, instrument, stop_orders.pop_triggered())
        _publish_status(market, instrument)


def _match_market_order(market: Market, series: Series, order: Order) -> None:
    """Matches a market order up to its protection price, and no further than the price band.

    If it fills in part and may rest, the remainder becomes a limit order at its last fill's price.
    See rules.md#order-types.
    """
    limit = series.protection_price(order.is_buy)
    if limit is None:
        return
    match_up_to(market, series, order, limit)
    is_part_filled = order.status is not OrderStatus.FINISHED and order.remaining < order.qty
    if is_part_filled and not order.never_rests(market.reduce_only_rests):
        order.type = LIMIT
        order.price = series.tape.last
        market.outbox.converted(series, order)


def match_up_to(market: Market, instrument: Instrument, incoming: Order, limit: int) -> None:
    """Trades an order at `limit` or better until it is finished or nothing more is within reach.

    This is the matching loop. Each pass takes the best order on the other side. That is either a
    direct order, which rests in this book, or an implied one, which two other books make. At one
    price a direct order comes first. The caller deals with whatever is left.
    See rules.md#price-time-priority.
    """
    opposite = instrument.book.side(not incoming.is_buy)
    qty_beyond_position = _qty_beyond_position(incoming) if incoming.reduce_only else 0
    uses_implied = len(instrument.linked_instruments) > 0
    if incoming.tif is FOK:
        if qty_beyond_position:
            lifecycle.cancel(market, instrument, incoming, Cause.NO_POSITION)
            return
        user = incoming.user_orders.user
        trades_left = work_limits.trades_left(market, user)
        opposite.orders_examined = 0
        stp = lifecycle.self_trade_rule(market, incoming)
        would_fill = work_limits.may_search(market, user) and can_fill(
            opposite, incoming, stp, limit, trades_left, len(instrument.book.reduce_only) > 0
        )
        user.fok_search_in_match_event += opposite.orders_examined
        market.outbox.orders_examined += opposite.orders_examined
        if not would_fill:
            # The caller cancels the order, because it is unfilled and may not rest.
            return
        # The look-ahead counted only direct orders. An implied match takes two trades, so it
        # could use up the user's limit before the order has filled.
        uses_implied = uses_implied and 2 * incoming.remaining <= trades_left

    while incoming.status is OrderStatus.INCOMING:
        max_qty = incoming.remaining - qty_beyond_position
        if not max_qty:
            # A reduce-only order has closed the whole position.
            lifecycle.cancel(market, instrument, incoming, Cause.NO_POSITION)
            return
        implied = spreads.better_implied(instrument, incoming, limit) if uses_implied else None
        if implied is not None:
            if _charge_trades_or_cancel(market, instrument, incoming, 2):
                spreads.trade_with_implied(market, instrument, incoming, implied, max_qty)
        elif opposite.would_trade_at(limit):
            _match_direct(market, instrument, incoming, opposite.front(), max_qty)
        else:
            return


def _match_direct(
    market: Market, instrument: Instrument, incoming: Order, resting: Order, max_qty: int
) -> None:
    """Trades with one resting order of the same book, unless self-trade prevention forbids it."""
    stp = lifecycle.self_trade_rule(market, incoming)
    if stp is not ALLOW_SELF_TRADE and incoming.has_same_account(resting):
        lifecycle.prevent_self_trade(market, instrument, incoming, resting)
    elif isinstance(instrument, Series):
        if _charge_trades_or_cancel(market, instrument, incoming, 1):
            trades.trade_with_resting(market, instrument, incoming, resting, max_qty)
    elif _charge_trades_or_cancel(market, instrument, incoming, 2):
        spreads.trade_with_resting_spread(market, instrument, incoming, resting)


def _charge_trades_or_cancel(
    market: Market, instrument: Instrument, incoming: Order, count: int
) -> bool:
    """Counts the next trades against the user's limit, and returns whether they may happen.

    If they would exceed the limit, the order is cancelled. See rules.md#work-limits.
    """
    user = incoming.user_orders.user
    if work_limits.trades_left(market, user) < count:
        lifecycle.cancel(market, instrument, incoming, Cause.TOO_MANY_TRADES)
        return False
    user.trades_in_match_event += count
    return True


def _qty_beyond_position(order: Order) -> int:
    """Returns the part of a reduce-only order that may not trade. See rules.md#reduce-only."""
    return max(order.remaining - order.position.reducible_qty(order.is_buy), 0)


def _enter_triggered(market: Market, series: Series, order: Order) -> None:
    """Enters an order that has been triggered. See rules.md#stop-orders.

    The position, the price limits and the book may have changed while the order waited, so the
    checks that depend on them are made now.
    """
    order.stop = None
    order.touch = None
    order.ref = series.book.new_ref()
    market.outbox.triggered(series, order)
    if order.reduce_only and not order.position.reducible_qty(order.is_buy):
        lifecycle.cancel(market, series, order, Cause.NO_POSITION)
    elif series.is_outside_band(order.is_buy, order.price):
        lifecycle.cancel(market, series, order, Cause.PRICE_LIMIT)
    elif order.price is not None and not series.allows_price(order.price):
        cause = lifecycle.price_cause(market, series, order)
        if order.never_rests(market.reduce_only_rests):
            lifecycle.cancel(market, series, order, cause)
        else:
            lifecycle.suspend(market, series, order, cause)
    elif order.post_only and series.book.would_trade(order.is_buy, order.limit_price()):
        lifecycle.cancel(market, series, order, Cause.WOULD_TRADE)
    elif market.liquidates and reserves.check_reentry(market, series, order) is not None:
        lifecycle.cancel(market, series, order, Cause.MARGIN)
    else:
        match_order(market, series, order)


def _after_linked_book_change(market: Market, instrument: Instrument) -> None:
    """Does the work of `after_book_change` in each of the books that a spread match has changed."""
    market.mark_changed(instrument)
    while (series := spreads.next_triggered(market)) is not None:
        _enter_triggered(market, series, series.book.stop_orders.pop_triggered())
    for changed in market.changed_instruments:
        if isinstance(changed, Series):
            _publish_status(market, changed)
    spread_books.publish_implied(market)


def _publish_status(market: Market, series: Series) -> None:
    """Publishes the open interest, the mark price and the auction price, if they have changed."""
    if series.open_interest != series.published_interest:
        market.outbox.open_interest(series)
    # A series that has just closed publishes its mark price once it has its settlement price.
    if series.is_revalued and not series.has_closed_today():
        market.outbox.mark_price(series)
    if series.stage is not Stage.CONTINUOUS:
        auction.publish_indicative(market, series)
