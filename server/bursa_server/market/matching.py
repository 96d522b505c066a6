"""Who trades with whom: continuous matching, auctions, and the orders that trades trigger."""

from typing import Final

from bursa_protocol.enums import Cause, OrderType, Phase, SelfTrade, Side
from bursa_protocol.marketdata import Indicative, OpenInterest, Trade
from bursa_protocol.reports import Converted, Filled, Triggered
from bursa_server.market import book
from bursa_server.market.auction import Uncrossing, uncross
from bursa_server.market.clearing import on_wire
from bursa_server.market.ladder import Ladder
from bursa_server.market.market import Market
from bursa_server.market.order import ALLOW, FOK, LIMIT, Order
from bursa_server.market.series import Series
from bursa_server.market.values import Boxed

CONTINUOUS: Final = Phase.CONTINUOUS
CALLS: Final = (Phase.PRE_OPEN, Phase.PRE_CLOSE, Phase.REOPENING)
# A fok that fails changes nothing, so without a bound it could walk a whole book again and again.
MAX_OWN_ORDERS_PASSED: Final = 1000
_UNFILLED: Final = Cause.UNFILLED


def arrive(market: Market, series: Series, order: Order) -> None:
    """Trades a live order that is not in the book, then rests or cancels what is left."""
    if series.phase is CONTINUOUS:
        opposite = series.ladder(not order.buys)
        if not order.price:
            _arrive_at_market(market, series, order, opposite)
            return
        if opposite.reaches(order.price) and not _sweep(market, series, order, order.price):
            return
    if order.is_immediate():
        book.cancel(market, series, order, _UNFILLED)
    else:
        book.rest(market, series, order)


def finish(market: Market, series: Series) -> None:
    """Follows every change to a series: enters triggered orders and brings the feed up to date."""
    while series.triggers.due:
        _enter_triggered(market, series, series.triggers.next_due())
    if series.open_interest != series.published_interest:
        series.published_interest = series.open_interest
        market.out.updates.append(OpenInterest(market.stamp, series.symbol, series.open_interest))
    if series.phase is not CONTINUOUS:
        publish_indicative(market, series)


def publish_indicative(market: Market, series: Series) -> None:
    found = _uncrossing(series) if series.phase in CALLS else None
    indicative = (0, 0, 0) if found is None else (found.price, found.volume, found.surplus)
    if indicative != series.indicative:
        series.indicative = indicative
        price, volume, surplus = indicative
        update = Indicative(market.stamp, series.symbol, price or None, volume, surplus)
        market.out.updates.append(update)


def hold_auction(market: Market, series: Series, triggers: bool) -> Uncrossing | None:
    found = _uncrossing(series)
    if found is None:
        return None
    volume = found.volume
    while volume:
        buy = _front(series.bids)
        sell = _front(series.asks)
        qty = min(buy.left, sell.left)
        _trade(market, series, buy, sell, qty, found.price, None, 0)
        for order in (buy, sell):
            if order.left:
                book.show(market, series, order, order.full_slice())
            else:
                book.withdraw(market, series, order)
                book.retire(order)
        volume -= qty
    if triggers:
        series.triggers.fire(found.price)
    return found


def _uncrossing(series: Series) -> Uncrossing | None:
    anchor = series.tape.last or series.reference
    return uncross(series.bids, series.asks, anchor, series.indicative[0] or anchor)


def _front(ladder: Ladder) -> Order:
    order = ladder.levels[-1].first
    assert order is not None
    return order


def _arrive_at_market(market: Market, series: Series, order: Order, opposite: Ladder) -> None:
    best = opposite.best()
    if best is not None:
        ticks = series.product.protection_ticks
        grid = series.grid
        limit = grid.above(best.price, ticks) if order.buys else grid.below(best.price, ticks)
        if not _sweep(market, series, order, limit):
            return
    if order.is_immediate() or order.left == order.qty:
        book.cancel(market, series, order, _UNFILLED)
        return
    order.type = LIMIT
    order.price = series.tape.last
    user = order.desk.user
    account = order.position.account
    report = Converted(
        market.stamp, order.id, series.symbol, order.price, order.left, user.name, account.name
    )
    market.out.report(user, account, report)
    book.rest(market, series, order)


def _sweep(market: Market, series: Series, incoming: Order, limit: int) -> bool:
    """Trades at `limit` or better. Returns whether the incoming order is still live."""
    opposite = series.ladder(not incoming.buys)
    if incoming.tif is FOK and not _can_fill(opposite, incoming, limit):
        return True
    while opposite.reaches(limit):
        resting = _front(opposite)
        if incoming.stp is not ALLOW and resting.position is incoming.position:
            if incoming.stp is SelfTrade.CANCEL_INCOMING:
                book.cancel(market, series, incoming, Cause.SELF_TRADE)
                return False
            book.cancel(market, series, resting, Cause.SELF_TRADE)
            continue
        _hit(market, series, incoming, resting)
        if not incoming.left:
            book.retire(incoming)
            return False
    return True


def _hit(market: Market, series: Series, incoming: Order, resting: Order) -> None:
    qty = min(incoming.left, resting.shown)
    buy, sell = (incoming, resting) if incoming.buys else (resting, incoming)
    _trade(market, series, buy, sell, qty, resting.price, incoming.side(), resting.ref)
    if series.triggers.waiting:
        series.triggers.fire(resting.price)
    if qty < resting.shown:
        book.show(market, series, resting, resting.shown - qty)
        return
    book.withdraw(market, series, resting)
    if resting.left:
        resting.ref = series.new_ref()
        book.rest(market, series, resting)
    else:
        book.retire(resting)


def _can_fill(opposite: Ladder, incoming: Order, limit: int) -> bool:
    """Looks at no more orders than it would trade with, and a bounded number of its own."""
    wanted = incoming.left
    own = 0
    for level in reversed(opposite.levels):
        if level.key < opposite.sign * limit:
            break
        qty = level.qty
        shown = 0
        order = None if incoming.stp is ALLOW else level.first
        while order is not None and shown < wanted:
            if order.position is not incoming.position:
                shown += order.shown
            elif incoming.stp is SelfTrade.CANCEL_INCOMING:
                return _ahead_of(order) >= wanted
            elif own == MAX_OWN_ORDERS_PASSED:
                return False
            else:
                own += 1
                qty -= order.left
            order = order.behind
        wanted -= qty
        if wanted <= 0:
            return True
    return False


def _ahead_of(own: Order) -> int:
    """What trades at its price before `own` is reached. A refill stays ahead only by rank."""
    qty = 0
    order = own.ahead
    while order is not None:
        qty += order.left if order.position.account.rank < own.rank else order.shown
        order = order.ahead
    return qty


def _trade(
    market: Market,
    series: Series,
    buy: Order,
    sell: Order,
    qty: int,
    price: int,
    aggressor: Side | None,
    resting_ref: Boxed,
) -> None:
    market.last_trade += 1
    series.tape.record(market.last_trade, qty, price)
    value = series.value(price)
    at: Boxed = price
    trade: Boxed = market.last_trade
    _fill(market, series, buy, qty, value, at, trade)
    _fill(market, series, sell, qty, value, at, trade)
    update = Trade(market.stamp, series.symbol, trade, qty, at, aggressor, resting_ref)
    market.out.updates.append(update)


def _fill(
    market: Market, series: Series, order: Order, qty: int, value: int, price: Boxed, trade: Boxed
) -> None:
    book.shrink(series, order, qty)
    fee = qty * series.fee
    series.open_interest += order.position.fill(order.buys, qty, value, fee)
    user = order.desk.user
    account = order.position.account
    report = Filled(
        market.stamp,
        order.id,
        series.symbol,
        qty,
        price,
        order.left,
        trade,
        order.side(),
        user.name,
        account.name,
        on_wire(fee),
    )
    market.out.report(user, account, report)


def _enter_triggered(market: Market, series: Series, order: Order) -> None:
    order.trigger = 0
    order.ref = series.new_ref()
    user = order.desk.user
    account = order.position.account
    report = Triggered(market.stamp, order.id, series.symbol, user.name, account.name, order.ref)
    market.out.report(user, account, report)
    if order.type is not OrderType.MARKET and not series.allows(order.price):
        # The limits moved while it waited.
        if order.is_immediate():
            book.cancel(market, series, order, Cause.PRICE_LIMIT)
        else:
            book.suspend(market, series, order, Cause.PRICE_LIMIT)
    elif order.post_only and series.ladder(not order.buys).reaches(order.price):
        book.cancel(market, series, order, Cause.WOULD_TRADE)
    else:
        arrive(market, series, order)
