"""Answers to a user's questions about itself: protocol.md#requests."""

from typing import Final

from bursa_protocol.enums import OrderState, Topic
from bursa_protocol.reports import Balance, LastId, OpenOrder, Position, Product, Report
from bursa_protocol.requests import Query
from bursa_server.market.accounts.account import User
from bursa_server.market.book.order import Order
from bursa_server.market.book.states import State
from bursa_server.market.output.outbox import on_wire
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market

_STATES: Final = {
    State.RESTING: OrderState.RESTING,
    State.WAITING: OrderState.WAITING,
    State.SUSPENDED: OrderState.SUSPENDED,
}


def answer(market: Market, scope: list[Series], user: User, query: Query) -> int:
    """Reports each item, and returns how many there were."""
    if query.topic is Topic.ORDERS:
        items = _orders(market, scope, user)
    elif query.topic is Topic.POSITIONS:
        items = _positions(market, scope, user)
    elif query.topic is Topic.BALANCES:
        items = _balances(market, user)
    elif query.topic is Topic.LAST_IDS:
        items = _last_ids(market, scope, user)
    else:
        roots = [*market.settings.products, *[each.root for each in market.series.values()]]
        items = [Product(market.now, root) for root in dict.fromkeys(roots)]
    for item in items:
        market.out.tell(user, item)
    return len(items)


def _orders(market: Market, scope: list[Series], user: User) -> list[Report]:
    """A trader's own orders; for a drop copy, all orders on its accounts."""
    return [
        _describe(market, series, order)
        for series in scope
        for blotter in series.blotters.values()
        if blotter.user is user or user.spec.drop_copy
        for order in blotter.orders.values()
        if order.position.account.name in user.accounts
    ]


def _describe(market: Market, series: Series, order: Order) -> OpenOrder:
    return OpenOrder(
        market.now,
        order.id,
        series.symbol,
        order.side(),
        order.qty,
        order.price,
        order.left,
        _STATES[order.state],
        order.blotter.user.name,
        order.position.account.name,
        order.ref,
        order.tif,
        order.type,
        order.until,
        order.display,
        order.stop,
        order.touch,
    )


def _positions(market: Market, scope: list[Series], user: User) -> list[Report]:
    return [
        Position(market.now, name, series.symbol, held.net, held.buys, held.sells)
        for series in scope
        for name, held in series.positions.items()
        if name in user.accounts and (held.net or held.buys or held.sells)
    ]


def _balances(market: Market, user: User) -> list[Report]:
    return [
        Balance(
            market.now,
            account.name,
            on_wire(account.collateral) if account.checked else None,
            on_wire(account.balance),
            on_wire(account.requirement),
        )
        for account in user.accounts.values()
    ]


def _last_ids(market: Market, scope: list[Series], user: User) -> list[Report]:
    items: list[Report] = [LastId(market.now, user.last_id, "")]
    for series in scope:
        if user.name in series.blotters:
            items.append(LastId(market.now, series.blotters[user.name].last_id, series.symbol))
    return items
