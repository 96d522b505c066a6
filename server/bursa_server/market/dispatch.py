"""Gives every request exactly one answer."""

from typing import Any, Final

from bursa_protocol.enums import Cause, Reason
from bursa_protocol.reports import Done, Duplicate, Rejected
from bursa_protocol.requests import (
    Amend,
    Cancel,
    CancelAll,
    NewOrder,
    Query,
    Request,
    Resume,
    Suspend,
)
from bursa_server.market import book, checks, entry, queries
from bursa_server.market.checks import Fault
from bursa_server.market.commands import Refusal
from bursa_server.market.market import Market
from bursa_server.market.matching import finish
from bursa_server.market.members import Account, User
from bursa_server.market.order import Desk
from bursa_server.market.series import Series
from bursa_server.market.values import Boxed

_NewOrder: Final = NewOrder
_Cancel: Final = Cancel


def handle(market: Market, user: User, requests: list[Request | Refusal]) -> None:
    series: Series | None = None
    desk: Desk | None = None
    for request in requests:
        symbol = request.symbol
        # A run of requests nearly always has one symbol.
        if series is None or symbol != series.symbol:
            series = market.series.get(symbol)
            desk = None if series is None else series.desk(user)
        if series is None or desk is None:
            _handle_unlisted(market, user, request)
        else:
            _handle_listed(market, series, desk, request)


def _handle_listed(market: Market, series: Series, desk: Desk, request: Any) -> None:
    id = request.id
    number: int = id
    user = desk.user
    if number <= desk.last_id:
        market.out.tell(user, Duplicate(market.now, id, series.symbol, desk.last_id, user.name))
        return
    desk.last_id = number
    kind = type(request)
    if kind is _NewOrder:
        fault = entry.enter(market, series, desk, request)
        if fault is not None:
            _reject(market, user, _account_of(user, request), request, fault)
    elif kind is _Cancel or kind is Amend or kind is Suspend or kind is Resume:
        _about_order(market, series, desk, id, request)
    else:
        _about_user(market, [series], user, request)
    finish(market, series)


def cancel_orders(
    market: Market, scope: list[Series], user: User | None, account: Account | None, cause: Cause
) -> int:
    """Cancels the orders of that user and account, where given. Returns how many."""
    count = 0
    for series in scope:
        for desk in series.desks.values():
            if user is None or desk.user is user:
                for order in list(desk.orders.values()):
                    if account is None or order.position.account is account:
                        book.cancel(market, series, order, cause)
                        count += 1
        finish(market, series)
    return count


def _about_order(market: Market, series: Series, desk: Desk, id: Boxed, request: Any) -> None:
    user = desk.user
    order = desk.orders.get(request.order)
    if order is None:
        # A user who may not trade has no orders: they were cancelled when it lost the right.
        text = f"order {request.order} is finished or never existed"
        unknown = Fault(Reason.UNKNOWN_ORDER, text) if user.trades else checks.not_permitted(user)
        _reject(market, user, None, request, unknown)
        return
    fault: Fault | None = None
    if type(request) is _Cancel:
        book.cancel(market, series, order, entry.REQUESTED, id)
    elif type(request) is Amend:
        fault = entry.amend(market, series, order, id, request)
    elif type(request) is Suspend:
        fault = entry.suspend(market, series, order, id)
    else:
        fault = entry.resume(market, series, order, id)
    if fault is not None:
        _reject(market, user, order.position.account, request, fault)


def _handle_unlisted(market: Market, user: User, request: Request | Refusal) -> None:
    if request.symbol:
        # No counter is kept for these, or a client could grow the state without bound.
        _reject_unlisted(market, user, request)
    elif request.id <= user.last_id:
        market.out.tell(user, Duplicate(market.now, request.id, "", user.last_id, user.name))
    else:
        user.last_id = request.id
        _about_user(market, list(market.series.values()), user, request)


def _about_user(
    market: Market, scope: list[Series], user: User, request: Request | Refusal
) -> None:
    if isinstance(request, Query):
        _done(market, user, request, queries.answer(market, scope, user, request))
    elif not isinstance(request, CancelAll):
        _reject_unlisted(market, user, request)
    elif not user.trades:
        _reject(market, user, None, request, checks.not_permitted(user))
    elif request.account and request.account not in user.accounts:
        _reject(market, user, None, request, checks.foreign_account(user, request.account))
    else:
        account = user.accounts.get(request.account)
        _done(market, user, request, cancel_orders(market, scope, user, account, Cause.CANCEL_ALL))


def _done(market: Market, user: User, request: Query | CancelAll, count: int) -> None:
    market.out.tell(user, Done(market.now, request.id, request.symbol, count, user.name))


def _reject_unlisted(market: Market, user: User, request: Request | Refusal) -> None:
    if isinstance(request, Refusal):
        _reject(market, user, None, request, Fault(request.reason, request.text))
        return
    fault = Fault(Reason.SYMBOL, market.no_such_symbol(request.symbol))
    _reject(market, user, _account_of(user, request), request, fault)


def _account_of(user: User, request: Request) -> Account | None:
    """The account whose drop copies hear of the request's rejection."""
    if isinstance(request, NewOrder) and user.trades:
        return entry.account_for(user, request.account)
    return None


def _reject(
    market: Market, user: User, account: Account | None, request: Request | Refusal, fault: Fault
) -> None:
    name = "" if account is None else account.name
    report = Rejected(
        market.now, request.id, request.symbol, fault.reason, fault.text, user.name, name
    )
    if account is None:
        market.out.tell(user, report)
    else:
        market.out.report(user, account, report)
