"""The pre-trade checks of an account: initial margin, position limits and reduce-only orders."""

from bursa_protocol.units import money_from_units
from bursa_server.market.accounts.account import Account
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.series import Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.state import Market


def check_margin(market: Market, series: Series, order: Order, added_qty: int) -> Rejection | None:
    """Checks that the account can take on `added_qty` more contracts on the order's side.

    This covers both its position limit and its margin. A change that adds no risk always passes.
    """
    position = order.position
    account = position.account
    if order.reduce_only or (not account.is_margined and account.max_position is None):
        return None
    rise = position.worst_case_qty(order.is_buy, added_qty) - position.worst_case_qty(True, 0)
    if rise <= 0:
        return None
    return _check_position_limit(market, series, account, rise) or _check_balance(
        market, account, rise * series.margin
    )


def check_spread_margin(
    market: Market, spread: Spread, order: SpreadOrder, added_qty: int
) -> Rejection | None:
    """Makes the same check as for one order in each leg. See rules.md#spread-margin."""
    near, far = order.position, order.far
    rise = near.worst_case_qty(order.is_buy, added_qty) + far.worst_case_qty(
        not order.is_buy, added_qty
    )
    rise -= near.worst_case_qty(True, 0) + far.worst_case_qty(True, 0)
    if rise <= 0:
        return None
    account, leg = near.account, spread.near
    return _check_position_limit(market, leg, account, rise) or _check_balance(
        market, account, rise * leg.margin
    )


def check_reduce_only(series: Series, order: Order) -> Rejection | None:
    """Checks that a reduce-only order has a position to reduce. See rules.md#reduce-only.

    An order with a trigger is checked only when it is triggered.
    """
    if order.trigger_price() is not None or order.position.reducible_qty(order.is_buy):
        return None
    direction = "short" if order.is_buy else "long"
    account = order.position.account.name
    return reject(RejectionKind.NO_POSITION, account=account, held=direction, symbol=series.symbol)


def unrealized_loss(market: Market, account: Account) -> int:
    """Returns the loss that margin checks deduct from the balance. A gain counts as 0.

    See rules.md#unrealized-pl.
    """
    if not market.revision.counts_open_loss:
        return 0
    market.outbox.orders_examined += len(account.exposures) >> 3
    return max(-account.unrealized_pnl(), 0)


def _check_position_limit(
    market: Market, series: Series, account: Account, rise: int
) -> Rejection | None:
    """Checks the account's limit over all series of the product. See rules.md#position-limits."""
    limit = account.max_position
    if limit is None:
        return None
    contracts = rise
    for other in market.series_of(series.root):
        position = other.positions.get(account.name)
        if position is not None:
            contracts += position.worst_case_qty(True, 0)
    if contracts <= limit:
        return None
    return reject(
        RejectionKind.POSITION_LIMIT,
        account=account.name,
        contracts=contracts,
        root=series.root,
        maximum=limit,
    )


def _check_balance(market: Market, account: Account, rise: int) -> Rejection | None:
    """Checks that the balance covers the initial margin plus `rise`.

    See rules.md#initial-margin.
    """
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
