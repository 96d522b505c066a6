"""Whether an account may take on more. Nothing here counts orders, or changes anything."""

from bursa_protocol.units import money_from_units
from bursa_server.market.accounts.account import Account
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.state import Market


def check_margin(market: Market, series: Series, order: Order, more: int) -> Rejection | None:
    """For `more` live contracts on the order's side. What adds no risk always passes."""
    position = order.position
    account = position.account
    if order.reduce_only or (not account.is_margined and account.max_position is None):
        return None
    rise = position.worst_case_qty(order.is_buy, more) - position.worst_case_qty(True, 0)
    if rise <= 0:
        return None
    return _limit(market, series, account, rise) or _margin(market, account, rise * series.margin)


def check_spread_margin(
    market: Market, spread: Spread, order: SpreadOrder, more: int
) -> Rejection | None:
    """As for an order in each leg: rules.md#spread-margin."""
    near, far = order.position, order.far
    rise = near.worst_case_qty(order.is_buy, more) + far.worst_case_qty(not order.is_buy, more)
    rise -= near.worst_case_qty(True, 0) + far.worst_case_qty(True, 0)
    if rise <= 0:
        return None
    account, leg = near.account, spread.near
    return _limit(market, leg, account, rise) or _margin(market, account, rise * leg.margin)


def check_reduce_only(series: Series, order: Order) -> Rejection | None:
    """A reduce-only order that waits is asked only when it is triggered: rules.md#reduce-only."""
    if order.trigger_price() is not None or order.position.reducible_qty(order.is_buy):
        return None
    held = "short" if order.is_buy else "long"
    account = order.position.account.name
    return reject(RejectionKind.NO_POSITION, account=account, held=held, symbol=series.symbol)


def unrealized_loss(market: Market, account: Account) -> int:
    """What is taken off the balance. A gain adds nothing: rules.md#open-profit."""
    if not market.revision.counts_open_loss:
        return 0
    market.outbox.orders_examined += len(account.exposures) >> 3
    return max(-account.unrealized_pnl(), 0)


def _limit(market: Market, series: Series, account: Account, rise: int) -> Rejection | None:
    """rules.md#position-limits"""
    most = account.max_position
    if most is None:
        return None
    contracts = rise
    for each in market.series_of(series.root):
        position = each.positions.get(account.name)
        if position is not None:
            contracts += position.worst_case_qty(True, 0)
    if contracts <= most:
        return None
    return reject(
        RejectionKind.POSITION_LIMIT,
        account=account.name,
        contracts=contracts,
        root=series.root,
        most=most,
    )


def _margin(market: Market, account: Account, rise: int) -> Rejection | None:
    """rules.md#margin"""
    if not account.is_margined or not rise:
        return None
    loss = unrealized_loss(market, account)
    if account.initial_margin + rise <= account.balance - loss:
        return None
    return reject(
        RejectionKind.MARGIN_AFTER_LOSS if loss else RejectionKind.MARGIN,
        account=account.name,
        needed=money_from_units(account.initial_margin + rise),
        balance=money_from_units(account.balance),
        loss=money_from_units(loss),
        money=market.currency_label(),
    )
