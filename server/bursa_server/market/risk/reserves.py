"""The loss that an order through the mark price reserves, and the checks of it.

Only an exchange that liquidates has reserves. See rules.md#orders-through-the-mark-price.
"""

from bursa_protocol.units import money_from_units
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import MARKET_TO_LIMIT
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import account_checks, margin
from bursa_server.market.state import Market
from bursa_server.market.watchlist import loss_at, reserve_of


def reserve(market: Market, instrument: Instrument, order: Order) -> None:
    """Measures an order's distance from the mark price, as it enters the market."""
    order.position.account.finish_jobs()
    market.watchlist.set_reserve(order, _distance(instrument, order, order.price))


def check_new_order(market: Market, series: Series, order: Order) -> Rejection | None:
    """Takes the place of `account_checks.check_margin` for a new order."""
    if order.trigger_price() is not None:
        return account_checks.check_margin(market, series, order, order.qty)
    return _check(market, series, order, order.qty, order.qty, order.price)


def check_amendment(
    market: Market, series: Series, order: Order, added_qty: int, price: int | None
) -> Rejection | None:
    """Does the same for an amendment, which is measured again if it loses its priority."""
    if order.status is not OrderStatus.RESTING or (added_qty <= 0 and price == order.price):
        return account_checks.check_margin(market, series, order, added_qty)
    return _check(market, series, order, added_qty, order.remaining + added_qty, price)


def check_reentry(market: Market, series: Series, order: Order) -> Rejection | None:
    """Checks an order that is triggered or resumed.

    Its whole reserve counts as new, because it may have been amended while it was suspended.
    """
    order.position.account.finish_jobs()
    distance = order.reserved_distance
    market.watchlist.set_reserve(order, 0)
    rejection = _check(market, series, order, 0, order.remaining, order.price)
    market.watchlist.set_reserve(order, distance)
    return rejection


def spread_reserve_rise(
    market: Market, spread: Spread, order: Order, qty: int, price: int | None
) -> int:
    """Returns by how much a spread order's reserve would rise with `qty` left at a price."""
    if not market.liquidates:
        return 0
    return loss_at(order, qty, _distance(spread, order, price)) - reserve_of(order)


def _check(
    market: Market, series: Series, order: Order, added_qty: int, qty: int, price: int | None
) -> Rejection | None:
    """Checks an order that would have `qty` left, of which `added_qty` are not yet counted."""
    position, is_buy = order.position, order.is_buy
    reducible = position.reducible_qty(is_buy)
    counted_qty = min(qty, reducible) if order.reduce_only else qty
    distance = _distance(series, order, price)
    added_reserve = loss_at(order, counted_qty, distance) - reserve_of(order)
    raises_margin = position.worst_case_qty(is_buy, added_qty) > position.margined_qty
    reduces = order.reduce_only or (reducible > 0 and not raises_margin)
    only_closes = reduces and counted_qty <= reducible
    rejection = account_checks.check_margin(
        market, series, order, added_qty, 0 if only_closes else added_reserve
    )
    if rejection is not None or not reduces or not position.account.is_margined:
        return rejection
    # A reduce-only order cannot open a position, whichever orders fill before it.
    reserving = [] if order.reduce_only else market.watchlist.reserving_orders(position.account)
    market.outbox.orders_examined += len(reserving)
    beside = [
        o for o in reserving if o.position is position and o.is_buy == is_buy and o is not order
    ]
    if added_reserve <= 0 and not (beside and added_qty > 0):
        return None
    ahead = sum([other.remaining for other in beside if other.reduce_only])
    loss = margin.reserved(market, position.account) + added_reserve
    if distance:
        worst = series.valuation.price + (distance if is_buy else -distance)
        loss += series.fee(position.account, False, counted_qty, worst)
    return _check_closing(market, order, loss, _qty_left(order, counted_qty, added_qty + ahead))


def _qty_left(order: Order, qty: int, further_qty: int) -> int:
    """Returns the contracts that would need margin once `qty` of a reducing order had filled.

    `further_qty` is what may fill on the order's side beyond the position's open quantity.
    """
    position = order.position
    held = position.reducible_qty(order.is_buy)
    same, opposite = position.open_buy_qty, position.open_sell_qty
    if not order.is_buy:
        same, opposite = opposite, same
    reversed_qty = same + (qty if order.reduce_only else further_qty) - held
    return min(max(held - qty + opposite, reversed_qty), position.margined_qty)


def _check_closing(market: Market, order: Order, loss: int, qty_left: int) -> Rejection | None:
    """Checks that an order which reduces a position leaves enough equity for the rest."""
    position = order.position
    account, valuation = position.account, position.valuation
    freed = valuation.margin.rounded_up(position.margined_qty, valuation.price)
    freed -= valuation.margin.rounded_up(qty_left, valuation.price)
    before = margin.initial_margin(market, account) - margin.reserved(market, account)
    equity = account.equity()
    market.outbox.orders_examined += len(account.exposures) >> 3
    most = max(equity - (before - freed), equity * freed // before if before else 0, 0)
    if loss <= most:
        return None
    return reject(
        RejectionKind.CLOSING_LOSS,
        account=account.name,
        loss=money_from_units(loss),
        most=money_from_units(most),
        equity=money_from_units(equity),
        money=market.currency_label(),
    )


def _distance(instrument: Instrument, order: Order, price: int | None) -> int:
    """Returns how far through the mark price an order at `price` could trade, or 0."""
    if isinstance(instrument, Series):
        mark = instrument.valuation.price
        if price is None:
            price = _worst_price(instrument, order)
    else:
        assert isinstance(instrument, Spread)
        mark = instrument.near.valuation.price - instrument.far.valuation.price
    return 0 if price is None else max(price - mark if order.is_buy else mark - price, 0)


def _worst_price(series: Series, order: Order) -> int | None:
    """Returns the furthest price at which an order that has none could trade."""
    if order.type is MARKET_TO_LIMIT:
        return series.book.best_price(not order.is_buy)
    limit = series.protection_price(order.is_buy)
    if limit is None:
        return None
    if order.is_buy:
        return series.grid.at_or_below(min(limit, series.high_limit))
    return series.grid.at_or_above(max(limit, series.low_limit))
