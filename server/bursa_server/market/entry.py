"""Requests about one order. Each returns its fault, having changed nothing, or None."""

from typing import Final

from msgspec import structs

from bursa_protocol.enums import Cause, OrderType, Reason, TimeInForce
from bursa_protocol.reports import Accepted, Amended, Resumed
from bursa_protocol.requests import Amend, NewOrder
from bursa_server.market import book, checks
from bursa_server.market.checks import Fault
from bursa_server.market.market import Market
from bursa_server.market.matching import arrive
from bursa_server.market.members import Account, User
from bursa_server.market.order import BUY, DAY, IOC, LIMIT, Desk, Order
from bursa_server.market.series import Series
from bursa_server.market.values import Boxed

REQUESTED: Final = Cause.REQUEST
_OPEN: Final = TimeInForce.OPEN
_Accepted: Final = Accepted
_fields: Final = structs.astuple


def account_for(user: User, name: str) -> Account | None:
    return user.accounts.get(name) if name else user.first_account


def enter(market: Market, series: Series, desk: Desk, request: NewOrder) -> Fault | None:
    # Taking all the fields at once costs less than reading three of them by name.
    id, _, side, qty, price, name, tif, kind, until, display, stop, touch, post_only, stp = _fields(
        request
    )
    user = desk.user
    account = account_for(user, name)
    if not user.trades:
        return checks.not_permitted(user)
    if account is None:
        return checks.foreign_account(user, name)
    position = series.position(account)
    order = Order(id, desk, position, side is BUY, qty, 0 if price is None else price)
    order.tif = tif
    order.stp = stp
    plain = until is None and display is None and stop is None and touch is None
    if (
        plain
        and post_only is False
        and kind is LIMIT
        and price is not None
        and (tif is DAY or tif is IOC)
    ):
        fault = (
            (checks.can_rest(series) if tif is IOC else None)
            or checks.trading(series)
            or checks.quantity(series, order.qty)
            or checks.price(series, order.price)
        )
    else:
        fault = _take_conditions(market, series, order, request)
        price = order.price or None
    fault = fault or checks.room(user) or checks.margin(position, order.buys, order.qty)
    if fault is not None:
        return fault
    order.ref = series.new_ref()
    order.touched = market.now
    book.admit(order)
    report = _Accepted(
        market.stamp,
        id,
        series.symbol,
        side,
        qty,
        price,
        user.name,
        account.name,
        order.ref,
        tif,
        kind,
    )
    market.out.report(user, account, report)
    _place(market, series, order)
    return None


def _take_conditions(
    market: Market, series: Series, order: Order, request: NewOrder
) -> Fault | None:
    """Checks an order of any type, and copies its conditions."""
    trigger = request.touch_units if request.stop_units is None else request.stop_units
    priced = request.type is LIMIT
    must_trade = trigger is None and (not priced or order.is_immediate())
    fault = (
        checks.terms(request)
        or (checks.can_rest(series) if must_trade else None)
        or checks.trading(series)
        or checks.quantity(series, order.qty)
        or (None if request.display is None else checks.display(order.qty, request.display))
        or (checks.price(series, order.price) if priced else None)
        or (None if trigger is None else checks.trigger(series, trigger))
        or checks.validity(market, order.tif, request.until)
    )
    if fault is None and trigger is None:
        if not priced:
            fault = checks.liquidity(series, order.buys)
        elif request.post_only:
            fault = checks.passive(series, order.buys, order.price)
    if fault is not None:
        return fault
    if request.type is OrderType.UNPRICED:
        order.price = series.ladder(not order.buys).levels[-1].price
    else:
        order.type = request.type
    order.display = request.display or 0
    order.trigger = trigger or 0
    order.is_stop = request.stop_units is not None
    order.post_only = request.post_only
    order.until = 0 if request.until is None else request.until.toordinal()
    _renew(market, order)
    return None


def _renew(market: Market, order: Order) -> None:
    if order.tif is _OPEN:
        order.until = market.day.toordinal() + market.settings.rules.validity_days


def _place(market: Market, series: Series, order: Order) -> None:
    if order.trigger:
        series.triggers.add(order)
    else:
        arrive(market, series, order)


def amend(market: Market, series: Series, order: Order, id: Boxed, request: Amend) -> Fault | None:
    new_qty = request.qty
    new_price = request.price_units
    qty = order.qty if new_qty is None else new_qty
    price = order.price if new_price is None else new_price
    fault = checks.trading(series)
    if fault is None and 0 <= qty <= order.qty - order.left:
        book.cancel(market, series, order, REQUESTED, id)
        return None
    fault = fault or _check_amendment(series, order, qty, price)
    if fault is not None:
        return fault
    change = qty - order.qty
    suspended = order.level is None and not order.trigger
    requeues = (change > 0 or price != order.price) and not suspended
    if requeues:
        book.withdraw(market, series, order)
        order.ref = series.new_ref()
    order.qty = qty
    order.price = price
    order.touched = market.now
    _renew(market, order)
    if change:
        book.shrink(series, order, -change)
        order.position.reserve(order.buys, change)
    user = order.desk.user
    account = order.position.account
    report = Amended(
        market.stamp,
        id,
        series.symbol,
        order.id,
        qty,
        price if price else None,
        order.left,
        user.name,
        account.name,
        order.ref,
    )
    market.out.report(user, account, report)
    if requeues:
        _place(market, series, order)
    elif order.level is not None:
        book.show(market, series, order, min(order.shown, order.left))
    return None


def _check_amendment(series: Series, order: Order, qty: int, price: int) -> Fault | None:
    fault = None if qty == order.qty else checks.quantity(series, qty)
    if fault is None and order.display:
        fault = checks.display(qty, order.display)
    if fault is None and price != order.price:
        if not order.price:
            return Fault(Reason.ORDER_TERMS, "a market order takes no price")
        fault = checks.price(series, price)
        if fault is None and order.post_only and order.level is not None:
            fault = checks.passive(series, order.buys, price)
    return fault or checks.margin(order.position, order.buys, qty - order.qty)


def suspend(market: Market, series: Series, order: Order, id: Boxed) -> Fault | None:
    if order.level is None:
        state = "waits for its trigger" if order.trigger else "is already suspended"
        return Fault(Reason.ORDER_STATE, f"order {order.id} is not in the book: it {state}")
    book.suspend(market, series, order, REQUESTED, id)
    return None


def resume(market: Market, series: Series, order: Order, id: Boxed) -> Fault | None:
    if order.level is not None or order.trigger:
        return Fault(Reason.ORDER_STATE, f"order {order.id} is not suspended")
    fault = (
        checks.trading(series)
        or checks.price(series, order.price)
        or (checks.passive(series, order.buys, order.price) if order.post_only else None)
    )
    if fault is not None:
        return fault
    order.ref = series.new_ref()
    order.touched = market.now
    user = order.desk.user
    account = order.position.account
    report = Resumed(market.stamp, id, series.symbol, order.id, user.name, account.name, order.ref)
    market.out.report(user, account, report)
    arrive(market, series, order)
    return None
