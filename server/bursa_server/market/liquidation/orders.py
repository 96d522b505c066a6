"""Cancels an under-margined account's orders, and reduces its positions through the book.

See rules.md#the-check.
"""

from bursa_protocol.enums import Cause
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order import EXCHANGE_ORDER, Order, UserOrders
from bursa_server.market.book.order_status import OrderStatus
from bursa_server.market.inputs.terms import IOC
from bursa_server.market.matching import continuous, lifecycle
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.risk import margin
from bursa_server.market.state import Market


def held_series(market: Market, account: Account) -> list[Series]:
    """Returns the series that the account holds, with the largest maintenance margin first."""
    market.outbox.orders_examined += len(account.exposures)
    ranked = [
        (-e.valuation.maintenance.rounded_up(abs(e.net), e.valuation.price), e.valuation.symbol)
        for e in account.exposures
        if e.net
    ]
    return [market.series[symbol] for _, symbol in sorted(ranked)]


def exchange_order(
    market: Market, position: AccountPosition, is_buy: bool, qty: int, price: int
) -> Order:
    """Returns an order that the exchange sends for an account."""
    owner = UserOrders(market.exchange_user)
    order = Order(EXCHANGE_ORDER, owner, position, is_buy, qty, price)
    order.tif = IOC
    order.reduce_only = True
    return order


def cancel(market: Market, orders: dict[Order, Instrument], cause: Cause) -> None:
    """Cancels some live orders, in order of symbol and then of time."""
    if not orders:
        return
    market.request_check()
    ranked = sorted(orders.items(), key=lambda item: (item[1].symbol, item[0].ref))
    for order, instrument in ranked:
        lifecycle.cancel(market, instrument, order, cause)
    for instrument in dict.fromkeys([instrument for _, instrument in ranked]):
        continuous.after_book_change(market, instrument)


def reduce_positions(market: Market, account: Account, held: list[Series]) -> None:
    """Sends the orders that would bring the account's initial margin within its equity."""
    equity = account.equity()
    for series in held:
        position, valuation = series.positions[account.name], series.valuation
        size, mark = abs(position.net), valuation.price
        market.outbox.orders_examined += len(account.exposures)
        others = margin.position_margin(account) - valuation.margin.rounded_up(size, mark)
        qty = size - valuation.margin.most_contracts(equity - others, size, mark)
        if qty and series.stage is Stage.CONTINUOUS:
            _send(market, series, position, min(qty, series.max_qty))


def _send(market: Market, series: Series, position: AccountPosition, qty: int) -> None:
    mark = series.valuation.price
    distance = series.valuation.maintenance.as_distance(series.size, mark)
    if position.net < 0:
        limit = series.grid.at_or_below(mark + distance)
    else:
        limit = series.grid.at_or_above(mark - distance)
    if not series.book.would_trade(position.net < 0, limit):
        return
    order = exchange_order(market, position, position.net < 0, qty, limit)
    market.match_event += 1
    lifecycle.activate(order)
    continuous.match_up_to(market, series, order, limit)
    if order.status is not OrderStatus.FINISHED:
        lifecycle.finish(market, series, order)
    if order.remaining < qty:
        market.request_check()
        continuous.after_book_change(market, series)
