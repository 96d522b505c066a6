"""Cancels, amends, suspends and resumes live orders. See rules.md#changing-an-order."""

from typing import Final

from bursa_protocol.enums import Cause
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.parsed_requests import ParsedAmend
from bursa_server.market.matching import continuous, lifecycle
from bursa_server.market.output.outbox import EXAMINED_PER_WORK
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import order_checks
from bursa_server.market.state import Market
from bursa_server.market.trading import entry

_REQUESTED: Final = Cause.REQUEST


def cancel(market: Market, instrument: Instrument, order: Order, request_id: int) -> None:
    """Cancels an order at its user's request."""
    lifecycle.cancel(market, instrument, order, _REQUESTED, request_id)


def amend(market: Market, series: Series, order: Order, request: ParsedAmend) -> Rejection | None:
    """Amends an order, or returns the rejection.

    The new quantity is a total that includes fills. If that much has already filled, the order is
    cancelled.
    """
    qty = order.qty if request.qty is None else request.qty
    new_price = request.price
    price = order.price if new_price is None else entry.intended_price(order, new_price)
    rejection = order_checks.check_accepts_orders(market, series)
    if rejection is None and 0 <= qty <= order.qty - order.remaining:
        lifecycle.cancel(market, series, order, _REQUESTED, request.id, by_amendment=True)
        return None
    stop, touch = request.stop, request.touch
    rejection = (
        rejection
        or order_checks.check_new_trigger(series, order, stop, touch)
        or order_checks.check_amendment(market, series, order, qty, price)
    )
    if rejection is None:
        _amend(market, series, order, request.id, qty, price, touch if stop is None else stop)
    return rejection


def amend_spread(
    market: Market, spread: Spread, order: SpreadOrder, request: ParsedAmend
) -> Rejection | None:
    """Amends a spread order as `amend` does, but with no trigger. See rules.md#calendar-spreads."""
    qty = order.qty if request.qty is None else request.qty
    price = order.price if request.price is None else request.price
    if 0 <= qty <= order.qty - order.remaining:
        lifecycle.cancel(market, spread, order, _REQUESTED, request.id, by_amendment=True)
        return None
    if request.stop is not None or request.touch is not None:
        return reject(RejectionKind.SPREAD_TERMS)
    rejection = order_checks.check_spread_amendment(market, spread, order, qty, price)
    if rejection is None:
        _amend(market, spread, order, request.id, qty, price, None)
    return rejection


def _amend(
    market: Market,
    instrument: Instrument,
    order: Order,
    request_id: int,
    qty: int,
    price: int | None,
    trigger: int | None,
) -> None:
    """Applies a valid amendment. A larger quantity, a new price or a new trigger costs priority."""
    change = qty - order.qty
    has_new_trigger = trigger is not None and trigger != order.trigger_price()
    needs_requeue = change > 0 or price != order.price or has_new_trigger
    loses_priority = needs_requeue and order.status is not OrderStatus.SUSPENDED
    if loses_priority:
        lifecycle.make_incoming(market, instrument, order)
    if has_new_trigger and order.stop is None:
        order.touch = trigger
    elif has_new_trigger:
        order.stop = trigger
    order.qty = qty
    order.price = price
    entry.record_entry_time(market, order)
    lifecycle.change_remaining(instrument, order, change)
    order.add_open_qty(change)
    market.outbox.amended(instrument, order, request_id)
    if loses_priority:
        entry.match_or_wait(market, instrument, order)
    elif order.status is OrderStatus.RESTING:
        lifecycle.set_displayed(market, instrument, order, min(order.displayed, order.remaining))


def suspend(market: Market, series: Series, order: Order, request_id: int) -> Rejection | None:
    """Suspends an order at its user's request, or returns the rejection."""
    rejection = order_checks.check_suspend(order)
    if rejection is None:
        lifecycle.suspend(market, series, order, _REQUESTED, request_id)
    return rejection


def resume(market: Market, series: Series, order: Order, request_id: int) -> Rejection | None:
    """Enters a suspended order again with new time priority, or returns the rejection."""
    rejection = order_checks.check_resume(market, series, order)
    if rejection is None:
        lifecycle.make_incoming(market, series, order)
        order.changed_at = market.now
        market.outbox.resumed(series, order, request_id)
        continuous.match_order(market, series, order)
    return rejection


def cancel_orders(
    market: Market,
    scope: list[Instrument],
    user: User | None,
    account: Account | None,
    cause: Cause,
) -> int:
    """Cancels the orders in `scope` and returns how many there were.

    If `user` or `account` is given, only orders of that user or account are cancelled.
    """
    count = 0
    for instrument in scope:
        market.outbox.orders_examined += EXAMINED_PER_WORK
        for user_orders in instrument.book.select_user_orders(user):
            market.outbox.orders_examined += len(user_orders.orders)
            for order in list(user_orders.orders.values()):
                if account is None or order.position.account is account:
                    lifecycle.cancel(market, instrument, order, cause)
                    count += 1
        continuous.after_book_change(market, instrument)
    return count


def cancel_opening_orders(market: Market, account: Account) -> None:
    """Cancels a close-only account's orders in each series where they could open a position.

    Its orders in that series' spreads go too. See rules.md#close-only-accounts.
    """
    if not account.close_only:
        return
    scope: dict[Instrument, None] = {}
    for series in market.series.values():
        position = series.positions.get(account.name)
        if position is not None and (position.could_open(True) or position.could_open(False)):
            scope[series] = None
    for spread in market.spreads.values():
        if spread.near in scope or spread.far in scope:
            scope[spread] = None
    cancel_orders(market, list(scope), None, account, Cause.OPERATOR)


def cancel_by_account(market: Market, user: User | None, accounts: list[str], cause: Cause) -> None:
    """Cancels a user's orders, or anyone's, on some accounts, one account after another.

    The result is that of `cancel_orders` for each account, but the orders are scanned only once.
    """
    by_account: dict[str, dict[Instrument, list[Order]]] = {name: {} for name in accounts}
    for instrument in market.instruments():
        for user_orders in instrument.book.select_user_orders(user):
            market.outbox.orders_examined += len(user_orders.orders)
            for order in user_orders.orders.values():
                by_instrument = by_account.get(order.position.account.name)
                if by_instrument is not None:
                    by_instrument.setdefault(instrument, []).append(order)
    for by_instrument in by_account.values():
        for instrument, orders in by_instrument.items():
            for order in orders:
                lifecycle.cancel(market, instrument, order, cause)
            continuous.after_book_change(market, instrument)
