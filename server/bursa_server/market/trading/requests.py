"""Gives each request exactly one answer, and executes none twice. See protocol.md#order-entry."""

from bursa_protocol.enums import Cause, Reason
from bursa_protocol.reports import Done, Duplicate
from bursa_protocol.requests import BridgeRefusal, CancelAll, Query, Suspend
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.book.order import Order, SpreadOrder, UserOrders
from bursa_server.market.inputs.commands import RefusedRequest
from bursa_server.market.inputs.parsed_requests import (
    ParsedAmend,
    ParsedCancel,
    ParsedChange,
    ParsedOrder,
    ParsedRequest,
)
from bursa_server.market.matching import continuous
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import order_checks
from bursa_server.market.state import Market
from bursa_server.market.trading import changes, entry, queries, scales


class RequestError(Exception):
    """A bug in the rules. The market may be half changed, so it must not be used again.

    The arguments are the user, the symbol and the id of the request that met the bug.
    """


def handle_requests(
    market: Market, user: User, requests: list[ParsedRequest], max_work: int
) -> int:
    """Answers requests in order until they have cost `max_work`, and returns their number."""
    symbol = ""
    instrument: Instrument | None = None
    user_orders: UserOrders | None = None
    work_limit = market.outbox.work() + max_work
    answered = 0
    for request in requests:
        market.match_event += 1
        # Consecutive requests nearly always have the same symbol, and even the same string object.
        if instrument is None or request.symbol != symbol:
            symbol = request.symbol
            instrument = market.instrument(symbol)
            user_orders = None if instrument is None else instrument.book.orders_of(user)
        try:
            if instrument is None or user_orders is None:
                _handle_without_instrument(market, user, request)
            else:
                _handle_in_instrument(market, instrument, user_orders, request)
        except Exception as error:
            raise RequestError(user.name, symbol, request.id) from error
        market.outbox.end_event()
        answered += 1
        if market.outbox.work() >= work_limit:
            break
    return answered


def _handle_in_instrument(
    market: Market, instrument: Instrument, user_orders: UserOrders, request: ParsedRequest
) -> None:
    """Handles a request for a listed symbol. Request ids must rise for each user and symbol."""
    id = request.id
    user = user_orders.user
    if id <= user_orders.last_id:
        market.outbox.send(
            user, Duplicate(market.now, id, instrument.symbol, user_orders.last_id, user.name)
        )
        return
    user_orders.last_id = id
    if request.is_fine != instrument.is_fine and (
        rejection := scales.convert_prices(instrument, request)
    ):
        market.outbox.rejected(user, _account_of(user, request), request, rejection, request.label)
    elif isinstance(request, ParsedOrder):
        rejection = entry.enter_order(market, instrument, user_orders, request)
        if rejection is not None:
            market.outbox.rejected(
                user, _account_of(user, request), request, rejection, request.label
            )
    elif isinstance(request, ParsedChange):
        _handle_order_change(market, instrument, user_orders, id, request)
    else:
        _handle_query_or_cancel_all(market, [instrument], user, request)
    continuous.after_book_change(market, instrument)


def _handle_order_change(
    market: Market, instrument: Instrument, user_orders: UserOrders, id: int, request: ParsedChange
) -> None:
    user = user_orders.user
    order = user_orders.orders.get(request.order)
    if order is None:
        # A user who may not trade has no orders, because they were cancelled when it lost that
        # right.
        unknown = order_checks.check_may_trade(user) or reject(
            RejectionKind.UNKNOWN_ORDER, order=request.order
        )
        market.outbox.rejected(user, None, request, unknown, request.label)
        return
    former_label = order.encoded_label
    if request.label:
        order.label = request.label
    rejection: Rejection | None = None
    if isinstance(request, ParsedCancel):
        changes.cancel(market, instrument, order, id)
    elif not isinstance(instrument, Series):
        rejection = _change_spread_order(market, instrument, order, request)
    elif isinstance(request, ParsedAmend):
        rejection = changes.amend(market, instrument, order, request)
    elif isinstance(request.request(), Suspend):
        rejection = changes.suspend(market, instrument, order, id)
    else:
        rejection = changes.resume(market, instrument, order, id)
    if rejection is not None:
        market.outbox.rejected(user, order.position.account, request, rejection, order.label)
        order.encoded_label = former_label


def _change_spread_order(
    market: Market, instrument: Instrument, order: Order, request: ParsedRequest
) -> Rejection | None:
    if not isinstance(request, ParsedAmend):
        return reject(RejectionKind.SPREAD_TERMS)
    assert isinstance(instrument, Spread)
    assert isinstance(order, SpreadOrder)
    return changes.amend_spread(market, instrument, order, request)


def _handle_without_instrument(market: Market, user: User, request: ParsedRequest) -> None:
    """Handles a request that names no symbol, or a symbol that is not listed."""
    if request.symbol:
        # No last id is kept for an unknown symbol, or a client could grow the state without limit.
        _reject_refused_or_unlisted(market, user, request)
    elif request.id <= user.last_id:
        market.outbox.send(user, Duplicate(market.now, request.id, "", user.last_id, user.name))
    else:
        user.last_id = request.id
        _handle_query_or_cancel_all(market, market.instruments(), user, request)


def _handle_query_or_cancel_all(
    market: Market, scope: list[Instrument], user: User, request: ParsedRequest
) -> None:
    """Handles a request that is not about one order. `scope` is the instruments that it covers."""
    message = request.request()
    if isinstance(message, Query):
        queries.answer(market, market.outbox, scope, user, message)
    elif isinstance(message, CancelAll):
        _cancel_all(market, scope, user, request, message.account)
    else:
        _reject_refused_or_unlisted(market, user, request)


def _cancel_all(
    market: Market, scope: list[Instrument], user: User, request: ParsedRequest, name: str
) -> None:
    account = user.accounts.get(name)
    rejection = order_checks.check_may_trade(user)
    if rejection is None and name and account is None:
        rejection = order_checks.reject_foreign_account(user, name)
    if rejection is None:
        count = changes.cancel_orders(market, scope, user, account, Cause.CANCEL_ALL)
        market.outbox.send(user, Done(market.now, request.id, request.symbol, count, user.name))
    else:
        market.outbox.rejected(user, None, request, rejection)


def _reject_refused_or_unlisted(market: Market, user: User, request: ParsedRequest) -> None:
    """Rejects a request that was refused earlier, or that names no listed symbol."""
    message = request.request()
    if isinstance(message, (RefusedRequest, BridgeRefusal)):
        reason = message.reason if isinstance(message, RefusedRequest) else Reason.BRIDGE
        rejection = Rejection(reason, message.text, None, {})
        market.outbox.rejected(user, None, request, rejection, request.label)
    else:
        unlisted = market.reject_unlisted(request.symbol)
        market.outbox.rejected(user, _account_of(user, request), request, unlisted, request.label)


def _account_of(user: User, request: ParsedRequest) -> Account | None:
    """Returns the account whose drop copies get the request's rejection, if there is one."""
    if isinstance(request, ParsedOrder) and user.may_trade:
        return user.account(request.account)
    return None
