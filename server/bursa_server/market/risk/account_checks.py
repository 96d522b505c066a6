"""The pre-trade checks of an account: initial margin, position limits and reduce-only orders."""

from bursa_protocol.units import MONEY_SCALE, money_from_units
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.book.order import Order, SpreadOrder
from bursa_server.market.output.rejections import Rejection, RejectionKind, reject
from bursa_server.market.products.series import MAX_POSITION_VALUE, Series
from bursa_server.market.products.spread import Spread
from bursa_server.market.risk import margin
from bursa_server.market.risk.spread_margin import unpairing_margin
from bursa_server.market.state import Market


def check_margin(
    market: Market, series: Series, order: Order, added_qty: int, added_reserve: int = 0
) -> Rejection | None:
    """Checks that the account can take on `added_qty` more contracts on the order's side.

    This covers both its position limit and its margin. A change that adds no risk always passes.
    """
    position = order.position
    account = position.account
    if account.close_only and (
        rejection := _check_closes(position, order, order.is_buy, added_qty)
    ):
        return rejection
    before = position.margined_qty
    after = before if order.reduce_only else position.worst_case_qty(order.is_buy, added_qty)
    if after <= before:
        if not account.spread_pairs and added_reserve <= 0:
            return None
        rise = _rise(position, after) if added_reserve > 0 else 0
        return _check_balance(market, series, order, added_qty, rise, added_reserve)
    return (
        _check_value(market, series, after, order.price)
        or _check_position_limit(market, series, account, after - before)
        or _check_balance(market, series, order, added_qty, _rise(position, after), added_reserve)
    )


def check_spread_margin(
    market: Market, spread: Spread, order: SpreadOrder, added_qty: int, added_reserve: int
) -> Rejection | None:
    """Makes the same check as for one order in each leg. See rules.md#spread-margin."""
    near, far = order.position, order.far
    if near.account.close_only and (
        rejection := _check_closes(near, order, order.is_buy, added_qty)
        or _check_closes(far, order, not order.is_buy, added_qty)
    ):
        return rejection
    near_qty = near.worst_case_qty(order.is_buy, added_qty)
    far_qty = far.worst_case_qty(not order.is_buy, added_qty)
    added = near_qty + far_qty - near.margined_qty - far.margined_qty
    rise = _rise(near, near_qty) + _rise(far, far_qty) if added > 0 or added_reserve > 0 else 0
    if added <= 0:
        return _check_balance(market, spread.near, order, added_qty, rise, added_reserve)
    return (
        _check_value(market, spread.near, near_qty, None)
        or _check_value(market, spread.far, far_qty, None)
        or _check_position_limit(market, spread.near, near.account, added)
        or _check_balance(market, spread.near, order, added_qty, rise, added_reserve)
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


def _check_closes(
    position: AccountPosition, order: Order, is_buy: bool, added_qty: int
) -> Rejection | None:
    """Checks an order of a close-only account. See rules.md#close-only-accounts."""
    reduce_only_qty = added_qty if order.reduce_only else 0
    if not position.could_open(is_buy, added_qty - reduce_only_qty, reduce_only_qty):
        return None
    return reject(
        RejectionKind.CLOSE_ONLY, account=position.account.name, symbol=position.valuation.symbol
    )


def _rise(position: AccountPosition, qty: int) -> int:
    """Returns by how much a position's margin rises if `qty` contracts need margin."""
    charge, mark = position.valuation.margin, position.valuation.price
    if charge.is_flat:
        return position.flat_margin * (qty - position.margined_qty)
    return charge.rounded_up(qty, mark) - charge.rounded_up(position.margined_qty, mark)


def _check_value(market: Market, series: Series, qty: int, price: int | None) -> Rejection | None:
    """Checks that a position's value fits in a message. See rules.md#the-largest-position."""
    if qty <= series.safe_qty or not market.revision.bounds_position_value:
        return None
    value = series.size.value(max(price or 0, series.valuation.price))
    if series.size.to_money(qty * value) <= MAX_POSITION_VALUE:
        return None
    return reject(
        RejectionKind.POSITION_VALUE,
        qty=qty,
        symbol=series.symbol,
        maximum=f"{MAX_POSITION_VALUE // MONEY_SCALE:,}",
        money=market.currency_label(),
    )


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


def _check_balance(
    market: Market, series: Series, order: Order, added_qty: int, rise: int, added_reserve: int
) -> Rejection | None:
    """Checks that the account can cover its margin, if the change raises that or a reserve.

    `rise` is the rise in the margin of the order's own series. See rules.md#initial-margin.
    """
    account = order.position.account
    if not account.is_margined:
        return None
    if account.spread_pairs and series.root in account.spread_pairs and added_qty > 0:
        # The worst case depends on all of the product's orders, so the order is counted on trial.
        rise -= unpairing_margin(market, account, series.root)
        order.add_open_qty(added_qty)
        rise += unpairing_margin(market, account, series.root)
        order.add_open_qty(-added_qty)
    if rise + added_reserve <= 0 and added_reserve <= 0:
        return None
    needed = margin.initial_margin(market, account) + rise + added_reserve
    pnl = margin.counted_pnl(market, account, True)
    if needed <= account.balance + pnl:
        return None
    kind = RejectionKind.MARGIN_AFTER_LOSS if pnl < 0 else RejectionKind.MARGIN_AFTER_GAIN
    return reject(
        kind if pnl else RejectionKind.MARGIN,
        account=account.name,
        needed=money_from_units(needed),
        balance=money_from_units(account.balance),
        loss=money_from_units(-pnl),
        gain=money_from_units(pnl),
        money=market.currency_label(),
    )
