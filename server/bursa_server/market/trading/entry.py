"""The entry of a new order, from its request to the matching engine. See rules.md#orders."""

from bursa_server.market.accounts.account import Account
from bursa_server.market.book.order import Order, SpreadOrder, UserOrders
from bursa_server.market.inputs.parsed_requests import ParsedOrder
from bursa_server.market.inputs.terms import GTC, LIMIT, MARKET_TO_LIMIT
from bursa_server.market.matching import continuous, lifecycle
from bursa_server.market.output.rejections import Rejection
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import order_checks
from bursa_server.market.state import Market
from bursa_server.market.trading import reference_price


def enter_order(
    market: Market, instrument: Instrument, user_orders: UserOrders, request: ParsedOrder
) -> Rejection | None:
    """Validates a new order, and accepts and matches it. Returns the rejection if it is invalid."""
    user = user_orders.user
    if not user.may_trade:
        return order_checks.check_may_trade(user)
    account = user.account(request.account)
    if account is None:
        return order_checks.reject_foreign_account(user, request.account)
    if not isinstance(instrument, Series):
        assert isinstance(instrument, Spread)
        return _enter_spread(market, instrument, user_orders, account, request)
    is_buy = request.is_buy
    position = instrument.position(account)
    order = Order(request.id, user_orders, position, is_buy, request.qty, request.price)
    _copy_terms(request, order)
    rejection = order_checks.check_new_order(market, instrument, order)
    if rejection is None:
        if order.type is MARKET_TO_LIMIT:
            order.price = instrument.book.best_price(not is_buy)
        if instrument.needs_theoretical_price:
            reference_price.fix_until_close(market, instrument)
        _accept(market, instrument, order)
    return rejection


def _enter_spread(
    market: Market, spread: Spread, user_orders: UserOrders, account: Account, request: ParsedOrder
) -> Rejection | None:
    """Validates, accepts and matches an order in a spread. See rules.md#calendar-spreads."""
    near, far = spread.near.position(account), spread.far.position(account)
    is_buy = request.is_buy
    order = SpreadOrder(request.id, user_orders, near, far, is_buy, request.qty, request.price)
    _copy_terms(request, order)
    rejection = order_checks.check_spread_order(market, spread, order)
    if rejection is None:
        for leg in (spread.near, spread.far):
            if leg.needs_theoretical_price:
                reference_price.fix_until_close(market, leg)
        _accept(market, spread, order)
    return rejection


def _copy_terms(request: ParsedOrder, order: Order) -> None:
    """Copies every term, because validation reads the order and not the request."""
    if request.terms is not None:
        order.copy_terms(request.terms)
        order.price = intended_price(order, order.price)
    order.label = request.label


def intended_price(order: Order, price: int | None) -> int | None:
    """Returns the price that a request meant. An order without a price may send 0 for it."""
    return None if order.type is not LIMIT and price == 0 else price


def _accept(market: Market, instrument: Instrument, order: Order) -> None:
    """Makes a valid order live, acknowledges it and passes it on."""
    order.ref = instrument.book.new_ref()
    record_entry_time(market, order)
    lifecycle.activate(order)
    if market.liquidates:
        market.watchlist.add_order(instrument, order)
    market.outbox.accepted(instrument, order)
    if order.type is MARKET_TO_LIMIT:
        # The acknowledgement shows the type that was asked for, but from here on it is a limit
        # order. See rules.md#order-types.
        order.type = LIMIT
    match_or_wait(market, instrument, order)


def record_entry_time(market: Market, order: Order) -> None:
    """Records that an order was entered or amended now.

    A good-till-cancelled order's life counts from that moment. See rules.md#time-in-force.
    """
    order.changed_at = market.now
    if order.tif is GTC:
        order.until = market.last_valid_day()


def match_or_wait(market: Market, instrument: Instrument, order: Order) -> None:
    """Matches an order, or sets it aside if it has to wait for a trigger."""
    if order.trigger_price() is None:
        continuous.match_order(market, instrument, order)
    else:
        lifecycle.wait_for_trigger(instrument, order)
