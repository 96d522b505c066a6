"""Answers to a user's questions about itself: protocol.md#requests. Nothing here changes."""

from typing import Final

from bursa_protocol.enums import OrderState, Topic
from bursa_protocol.reports import Allowance, Balance, Done, LastId, Position, Product, Report
from bursa_protocol.requests import Query
from bursa_server.market.accounts.account import User
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.output.outbox import Outbox, clamp_to_int64
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market

_STATES: Final = {
    OrderStatus.RESTING: OrderState.RESTING,
    OrderStatus.WAITING: OrderState.WAITING,
    OrderStatus.SUSPENDED: OrderState.SUSPENDED,
}


def answer(market: Market, out: Outbox, scope: list[Instrument], user: User, query: Query) -> None:
    """Reports each item to `out`, and then `Done`."""
    topic = query.topic
    count = _orders(out, scope, user) if topic in (Topic.ORDERS, Topic.PORTFOLIO) else 0
    scans = topic in (Topic.POSITIONS, Topic.PORTFOLIO)
    out.orders_examined += len(scope) + sum(
        [len(each.positions) for each in _series(scope) if scans]
    )
    items = _items(market, scope, user, topic)
    for item in items:
        out.send(user, item)
    out.send(user, Done(market.now, query.id, query.symbol, count + len(items), user.name))


def _series(scope: list[Instrument]) -> list[Series]:
    """Nobody holds a spread."""
    return [instrument for instrument in scope if isinstance(instrument, Series)]


def _items(market: Market, scope: list[Instrument], user: User, topic: Topic) -> list[Report]:
    if topic is Topic.POSITIONS:
        return _positions(market, scope, user, flat_too=False)
    if topic is Topic.BALANCES:
        return _balances(market, user)
    if topic is Topic.PORTFOLIO:
        return _positions(market, scope, user, flat_too=True) + _balances(market, user)
    if topic is Topic.LAST_IDS:
        return _last_ids(market, scope, user)
    if topic is Topic.PRODUCTS:
        currency, products = market.settings.rules.currency, market.products_by_root().items()
        return [
            Product(market.now, root, p.name, currency, market.timezone) for root, p in products
        ]
    if topic is Topic.LIMITS:
        return [Allowance(market.now, user.spec.max_requests_per_second, user.max_open_orders)]
    return []


def _orders(out: Outbox, scope: list[Instrument], user: User) -> int:
    """A trader's own orders; for a drop copy, all orders on its accounts. Returns how many."""
    count = 0
    for instrument in scope:
        for user_orders in instrument.book.select_user_orders(
            None if user.spec.drop_copy else user
        ):
            out.orders_examined += 1 + (len(user_orders.orders) if user.spec.drop_copy else 0)
            for order in user_orders.orders.values():
                if order.position.account.name in user.accounts:
                    out.open_order(user, instrument, order, _STATES[order.status])
                    count += 1
    return count


def _positions(market: Market, scope: list[Instrument], user: User, flat_too: bool) -> list[Report]:
    """A position that was closed today is flat, and its cost is the loss still to be paid."""
    return [
        Position(
            market.now,
            name,
            series.symbol,
            held.net,
            held.open_buy_qty,
            held.open_sell_qty,
            clamp_to_int64(held.cost),
            series.multiplier,
            series.mark_price(),
            clamp_to_int64(held.unrealized_pnl()),
        )
        for series in _series(scope)
        for name, held in series.positions.items()
        if name in user.accounts
        and (held.net or held.open_buy_qty or held.open_sell_qty or (flat_too and held.cost))
    ]


def _balances(market: Market, user: User) -> list[Report]:
    return [
        Balance(
            market.now,
            account.name,
            clamp_to_int64(account.collateral) if account.is_margined else None,
            clamp_to_int64(account.balance),
            clamp_to_int64(account.initial_margin),
            clamp_to_int64(account.balance - account.collateral),
            clamp_to_int64(account.unrealized_pnl()),
            account.max_position,
        )
        for account in user.accounts.values()
    ]


def _last_ids(market: Market, scope: list[Instrument], user: User) -> list[Report]:
    items: list[Report] = [LastId(market.now, user.last_id, "")]
    for instrument in scope:
        if user.name in instrument.book.user_orders:
            items.append(
                LastId(
                    market.now, instrument.book.user_orders[user.name].last_id, instrument.symbol
                )
            )
    return items
