"""An order's moves into and out of the book, with what the feed and its owner are told."""

from typing import Final

from bursa_protocol.enums import Cause
from bursa_protocol.marketdata import OrderAdded, OrderRemoved, OrderResized
from bursa_protocol.reports import Cancelled, Suspended
from bursa_server.market.market import Market
from bursa_server.market.order import Order
from bursa_server.market.series import Series
from bursa_server.market.values import Boxed

# Compiled code reaches a Final directly, but looks an imported name up on each use.
_OrderAdded: Final = OrderAdded
_OrderRemoved: Final = OrderRemoved
_Cancelled: Final = Cancelled


def admit(order: Order) -> None:
    """Makes an order live: from here on it needs margin."""
    order.desk.orders[order.id] = order
    order.desk.user.open_orders += 1
    order.position.reserve(order.buys, order.left)


def retire(order: Order) -> None:
    del order.desk.orders[order.id]
    order.desk.user.open_orders -= 1
    order.position.reserve(order.buys, -order.left)


def rest(market: Market, series: Series, order: Order) -> None:
    order.shown = order.full_slice()
    order.rank = order.position.account.rank
    price = series.ladder(order.buys).add(order).boxed_price
    behind = order.behind
    before = 0 if behind is None else behind.ref
    market.out.updates.append(
        _OrderAdded(
            market.stamp, series.symbol, order.ref, order.side(), order.shown, price, before
        )
    )


def withdraw(market: Market, series: Series, order: Order) -> None:
    """Takes an order out of the book or the triggers, whichever holds it."""
    level = order.level
    if level is not None:
        series.ladder(order.buys).remove(order, level)
        market.out.updates.append(_OrderRemoved(market.stamp, series.symbol, order.ref))
    elif order.trigger:
        series.triggers.remove(order)


def show(market: Market, series: Series, order: Order, qty: int) -> None:
    if qty != order.shown:
        order.shown = qty
        market.out.updates.append(OrderResized(market.stamp, series.symbol, order.ref, qty))


def shrink(series: Series, order: Order, qty: int) -> None:
    """Takes `qty` off what is left, without moving the order."""
    order.left -= qty
    level = order.level
    if level is not None:
        series.ladder(order.buys).resize(level, -qty)


def cancel(market: Market, series: Series, order: Order, cause: Cause, request: Boxed = 0) -> None:
    withdraw(market, series, order)
    retire(order)
    user = order.desk.user
    account = order.position.account
    report = _Cancelled(
        market.stamp, order.id, series.symbol, cause, request, order.left, user.name, account.name
    )
    market.out.report(user, account, report)


def suspend(market: Market, series: Series, order: Order, cause: Cause, request: Boxed = 0) -> None:
    withdraw(market, series, order)
    user = order.desk.user
    account = order.position.account
    report = Suspended(
        market.stamp, order.id, series.symbol, cause, request, user.name, account.name
    )
    market.out.report(user, account, report)
