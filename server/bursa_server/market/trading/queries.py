"""Answers a user's queries, and changes nothing in the market. See messages.md#requests."""

from typing import Final

from bursa_protocol.enums import OrderState, Topic
from bursa_protocol.reports import Allowance, Balance, Done, Fees, LastId, Position, Product, Report
from bursa_protocol.requests import Query
from bursa_protocol.units import FINE, STANDARD
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.output.outbox import Outbox, clamp_to_int64
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import margin
from bursa_server.market.state import Market

_STATES: Final = {
    OrderStatus.RESTING: OrderState.RESTING,
    OrderStatus.WAITING: OrderState.WAITING,
    OrderStatus.SUSPENDED: OrderState.SUSPENDED,
}


def answer(
    market: Market, outbox: Outbox, scope: list[Instrument], user: User, query: Query
) -> None:
    """Sends one report for each item that the query asks for, and then `Done`."""
    topic = query.topic
    count = _send_orders(outbox, scope, user) if topic in (Topic.ORDERS, Topic.PORTFOLIO) else 0
    scans_positions = topic in (Topic.POSITIONS, Topic.PORTFOLIO, Topic.ALL_POSITIONS)
    outbox.orders_examined += len(scope) + sum(
        [
            min(len(series.positions), len(user.accounts))
            for series in _series_among(scope)
            if scans_positions
        ]
    )
    if topic is Topic.FEES and query.symbol:
        reports = _fees(market, scope[0], user)
    else:
        reports = _reports_for(market, scope, user, topic)
    for report in reports:
        outbox.send(user, report)
    outbox.send(user, Done(market.now, query.id, query.symbol, count + len(reports), user.name))


def _series_among(scope: list[Instrument]) -> list[Series]:
    """Leaves out spreads, in which nobody has a position."""
    return [instrument for instrument in scope if isinstance(instrument, Series)]


def _reports_for(market: Market, scope: list[Instrument], user: User, topic: Topic) -> list[Report]:
    if topic is Topic.POSITIONS or topic is Topic.ALL_POSITIONS:
        return _positions(market, scope, user, topic)
    if topic is Topic.BALANCES:
        return _balances(market, user)
    if topic is Topic.PORTFOLIO:
        return _positions(market, scope, user, topic) + _balances(market, user)
    if topic is Topic.LAST_IDS:
        return _last_ids(market, scope, user)
    if topic is Topic.PRODUCTS:
        currency, products = market.settings.rules.currency, market.products_by_root().items()
        return [
            Product(market.now, root, product.name, currency, market.timezone)
            for root, product in products
        ]
    if topic is Topic.LIMITS:
        has_fine = any(each.is_fine for each in scope)
        decimals = (FINE if has_fine or market.has_fine_products else STANDARD).places
        limits = (user.spec.max_requests_per_second, user.max_open_orders, decimals)
        return [Allowance(market.now, *limits, can_relabel=True)]
    return []


def _send_orders(outbox: Outbox, scope: list[Instrument], user: User) -> int:
    """Reports the user's live orders, and returns how many there were.

    A drop copy gets every order on its accounts.
    """
    count = 0
    for instrument in scope:
        for user_orders in instrument.book.select_user_orders(
            None if user.spec.drop_copy else user
        ):
            outbox.orders_examined += 1 + (len(user_orders.orders) if user.spec.drop_copy else 0)
            for order in user_orders.orders.values():
                if order.position.account.name in user.accounts:
                    outbox.open_order(user, instrument, order, _STATES[order.status])
                    count += 1
    return count


def _positions(market: Market, scope: list[Instrument], user: User, topic: Topic) -> list[Report]:
    """Returns the user's positions that have contracts or orders, and some flat ones.

    A portfolio includes a closed position whose gain or loss is still to be settled.
    """
    excess: dict[Account, int] = {}
    return [
        _position_report(market, series, position, excess)
        for series in _series_among(scope)
        for position in _positions_of(user, series)
        if position.is_open()
        or (topic is Topic.PORTFOLIO and position.cost)
        or (topic is Topic.ALL_POSITIONS and position.is_unsettled())
    ]


def _position_report(
    market: Market, series: Series, position: AccountPosition, excess: dict[Account, int]
) -> Position:
    """`excess` keeps each account's excess equity, which all of its positions need."""
    account = position.account
    limit: int | None = None
    if market.liquidates and account.is_margined:
        if account not in excess:
            excess[account] = margin.excess_equity(account)
        limit = position.price_after_loss(excess[account])
    size, figures = series.size, position.figures
    realized, unrealized = position.realized_and_unrealized()
    return Position.in_scale(series.scale)(
        market.now,
        position.account.name,
        series.symbol,
        position.net,
        position.open_buy_qty,
        position.open_sell_qty,
        clamp_to_int64(size.to_money(position.cost)),
        series.multiplier,
        series.mark_price(),
        clamp_to_int64(position.unrealized_pnl()),
        size.exact_amount(position.cost) if size.is_small else None,
        figures.average if position.net else None,
        clamp_to_int64(realized),
        clamp_to_int64(unrealized),
        clamp_to_int64(figures.fees),
        clamp_to_int64(figures.funding),
        limit,
    )


def _positions_of(user: User, series: Series) -> list[AccountPosition]:
    """Returns the user's positions, oldest first. It scans whichever of the two has fewer."""
    positions = series.positions
    if len(positions) <= len(user.accounts):
        return [position for name, position in positions.items() if name in user.accounts]
    found = [positions[name] for name in user.accounts if name in positions]
    return sorted(found, key=lambda position: position.index)


def _balances(market: Market, user: User) -> list[Report]:
    return [
        Balance(
            market.now,
            account.name,
            clamp_to_int64(account.collateral) if account.is_margined else None,
            clamp_to_int64(account.balance),
            clamp_to_int64(margin.initial_margin(market, account)),
            clamp_to_int64(account.balance - account.collateral),
            clamp_to_int64(account.unrealized_pnl()),
            account.max_position,
            clamp_to_int64(account.equity()),
            clamp_to_int64(margin.available_margin(market, account))
            if account.is_margined
            else None,
            clamp_to_int64(margin.maintenance_margin(account))
            if market.liquidates and account.is_margined
            else None,
        )
        for account in user.accounts.values()
    ]


def _fees(market: Market, instrument: Instrument, user: User) -> list[Report]:
    legs: list[Instrument] = (
        [instrument.near, instrument.far] if isinstance(instrument, Spread) else [instrument]
    )
    reports: list[Report] = []
    for series in _series_among(legs):
        for account in user.accounts.values():
            rates = series.fees.get(account.fee_tier, series.default_fees)
            maker, taker = rates.maker.amount, rates.taker.amount
            amounts = (maker.to_decimal(), maker.is_percent, taker.to_decimal(), taker.is_percent)
            reports.append(Fees(market.now, account.name, series.symbol, *amounts))
    return reports


def _last_ids(market: Market, scope: list[Instrument], user: User) -> list[Report]:
    reports: list[Report] = [LastId(market.now, user.last_id, "")]
    for instrument in scope:
        if user.name in instrument.book.user_orders:
            reports.append(
                LastId(
                    market.now, instrument.book.user_orders[user.name].last_id, instrument.symbol
                )
            )
    return reports
