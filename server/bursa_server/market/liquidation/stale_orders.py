"""Cancels the resting orders that the mark price has left too far behind.

An account without a position is never liquidated, so such an order could otherwise wait until its
fill would bankrupt the account. See rules.md#stale-orders.
"""

from bursa_protocol.enums import Cause
from bursa_server.market.accounts.account import Account
from bursa_server.market.book.order import Order
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.book.side import BookSide
from bursa_server.market.liquidation.orders import cancel
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.risk import margin
from bursa_server.market.state import Market


def accounts_to_review(market: Market) -> list[str]:
    """Returns the accounts that may have a stale order, in reverse order of name."""
    names: set[str] = set()
    for series in market.series.values():
        for side in (series.book.bids, series.book.asks):
            if side.would_trade_at(series.valuation.price + side.sign):
                names |= _far_through(market, series, side)
    return sorted(names, reverse=True)


def review(market: Market, account: Account) -> None:
    """Cancels the account's stale orders."""
    live = market.watchlist.orders.get(account, {})
    market.outbox.orders_examined += len(live)
    needed, equity = margin.initial_margin(market, account), account.equity()
    stale: dict[Order, Instrument] = {}
    for order, series in live.items():
        if order.status is OrderStatus.RESTING and isinstance(series, Series):
            drift, covered = _drift(order), _covered(series)
            # The equity backs each contract in proportion to its margin.
            if drift > covered and drift * needed > covered * equity:
                stale[order] = series
    cancel(market, stale, Cause.MARGIN)


def _far_through(market: Market, series: Series, side: BookSide) -> set[str]:
    covered = _covered(series)
    names: set[str] = set()
    for level in side.best_first():
        if level.key - side.sign * series.valuation.price <= covered:
            break
        for order in level.orders():
            market.outbox.orders_examined += 1
            if order.position.account.is_margined and _drift(order) > covered:
                names.add(order.position.account.name)
    return names


def _drift(order: Order) -> int:
    """Returns how far through the mark price an order is, beyond what it has reserved."""
    mark = order.position.valuation.price
    if not mark:
        return 0
    above = order.limit_price() - mark
    return (above if order.is_buy else -above) - order.reserved_distance


def _covered(series: Series) -> int:
    """Returns the move in price that the initial margin covers."""
    return series.valuation.margin.as_distance(series.size, series.valuation.price)
