"""Changes to live orders: rules.md#changing-an-order."""

from typing import Final

from bursa_protocol.enums import Cause
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.parsed_requests import ParsedAmend
from bursa_server.market.matching import continuous, lifecycle
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import order_checks
from bursa_server.market.state import Market
from bursa_server.market.trading import entry

_REQUESTED: Final = Cause.REQUEST


def cancel(market: Market, instrument: Instrument, order: Order, id: int) -> None:
    lifecycle.cancel(market, instrument, order, _REQUESTED, id)


def amend(market: Market, series: Series, order: Order, request: ParsedAmend) -> Rejection | None:
    qty = order.qty if request.qty is None else request.qty
    sent = request.price
    price = order.price if sent is None else entry.price_for(order, sent)
    rejection = order_checks.check_accepts_orders(market, series)
    if rejection is None and 0 <= qty <= order.qty - order.remaining:
        cancel(market, series, order, request.id)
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
    """rules.md#calendar-spreads"""
    qty = order.qty if request.qty is None else request.qty
    price = order.price if request.price is None else request.price
    if 0 <= qty <= order.qty - order.remaining:
        cancel(market, spread, order, request.id)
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
    id: int,
    qty: int,
    price: int | None,
    trigger: int | None,
) -> None:
    change = qty - order.qty
    moves_trigger = trigger is not None and trigger != order.trigger_price()
    is_changed = change > 0 or price != order.price or moves_trigger
    loses_place = is_changed and order.status is not OrderStatus.SUSPENDED
    if loses_place:
        lifecycle.drop_priority(market, instrument, order)
    if moves_trigger and order.stop is None:
        order.touch = trigger
    elif moves_trigger:
        order.stop = trigger
    order.qty = qty
    order.price = price
    entry.renew(market, order)
    lifecycle.change_remaining(instrument, order, change)
    order.reserve_margin(change)
    market.outbox.amended(instrument, order, id)
    if loses_place:
        entry.place(market, instrument, order)
    elif order.status is OrderStatus.RESTING:
        lifecycle.set_displayed(market, instrument, order, min(order.displayed, order.remaining))


def suspend(market: Market, series: Series, order: Order, id: int) -> Rejection | None:
    rejection = order_checks.check_suspend(order)
    if rejection is None:
        lifecycle.suspend(market, series, order, _REQUESTED, id)
    return rejection


def resume(market: Market, series: Series, order: Order, id: int) -> Rejection | None:
    rejection = order_checks.check_resume(market, series, order)
    if rejection is None:
        lifecycle.drop_priority(market, series, order)
        order.changed_at = market.now
        market.outbox.resumed(series, order, id)
        continuous.match_order(market, series, order)
    return rejection


def cancel_orders(
    market: Market,
    scope: list[Instrument],
    user: User | None,
    account: Account | None,
    cause: Cause,
) -> int:
    """Cancels the orders of that user and account, where given. Returns how many."""
    count = 0
    for instrument in scope:
        market.outbox.orders_examined += 8
        for user_orders in instrument.book.select_user_orders(user):
            market.outbox.orders_examined += len(user_orders.orders)
            for order in list(user_orders.orders.values()):
                if account is None or order.position.account is account:
                    lifecycle.cancel(market, instrument, order, cause)
                    count += 1
        continuous.after_book_change(market, instrument)
    return count


def cancel_by_account(market: Market, user: User, accounts: list[str], cause: Cause) -> None:
    """As `cancel_orders` would for each account in turn, but in one pass over the orders."""
    found: dict[str, dict[Instrument, list[Order]]] = {name: {} for name in accounts}
    for instrument in market.instruments():
        for user_orders in instrument.book.select_user_orders(user):
            market.outbox.orders_examined += len(user_orders.orders)
            for order in user_orders.orders.values():
                by_instrument = found.get(order.position.account.name)
                if by_instrument is not None:
                    by_instrument.setdefault(instrument, []).append(order)
    for by_instrument in found.values():
        for instrument, orders in by_instrument.items():
            for order in orders:
                lifecycle.cancel(market, instrument, order, cause)
            continuous.after_book_change(market, instrument)
