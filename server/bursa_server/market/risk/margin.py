"""An account's initial margin, and the money that covers it. See rules.md#initial-margin.

Margin that is a whole number of cents per contract is kept as a running sum in the account. The
rest depends on the mark price or on several series at once, so it is worked out when it is needed.
"""

from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.exposure import Valuation
from bursa_server.market.risk.spread_margin import unpairing_margin
from bursa_server.market.state import Market
from bursa_server.market.watchlist import reserve_of

# Mark prices to use in place of the current ones.
Marks = dict[Valuation, int]


def initial_margin(market: Market, account: Account, marks: Marks | None = None) -> int:
    """Returns the margin that the account's positions and live orders need."""
    total = account.flat_margin
    for exposure in account.floating_margins:
        total += _margin_of(exposure.valuation, exposure.margined_qty, marks)
    market.outbox.orders_examined += len(account.floating_margins) >> 3
    if account.spread_pairs:
        for root in account.spread_pairs:
            total += unpairing_margin(market, account, root)
    return total + reserved(market, account) if market.liquidates else total


def reserved(market: Market, account: Account) -> int:
    """Returns the losses that live orders reserve. See rules.md#orders-through-the-mark-price."""
    orders = market.watchlist.reserving_orders(account)
    market.outbox.orders_examined += len(orders)
    return sum([reserve_of(order) for order in orders])


def maintenance_margin(account: Account) -> int:
    """Returns the equity below which the account is liquidated. See rules.md#liquidation."""
    total = 0
    for exposure in account.exposures:
        valuation = exposure.valuation
        total += valuation.maintenance.rounded_up(abs(exposure.net), valuation.price)
    return total


def excess_equity(account: Account) -> int:
    """Returns the equity beyond the maintenance margin. It is negative if there is too little."""
    return account.equity() - maintenance_margin(account)


def position_margin(account: Account, marks: Marks | None = None) -> int:
    """Returns the margin that the account's positions need, without its live orders."""
    total = -sum([pairs.credit for pairs in account.spread_pairs.values()])
    for exposure in account.exposures:
        total += _margin_of(exposure.valuation, abs(exposure.net), marks)
    return total


def counted_pnl(market: Market, account: Account, may_count_gain: bool) -> int:
    """Returns the unrealized P&L that a margin check adds to the balance.

    A loss always counts. A gain counts only if the check and the market both allow it. See
    rules.md#unrealized-pl.
    """
    if not market.revision.counts_open_loss:
        return 0
    market.outbox.orders_examined += len(account.exposures) >> 3
    pnl = account.unrealized_pnl()
    return pnl if pnl < 0 or (may_count_gain and market.gains_count) else 0


def available_margin(market: Market, account: Account, may_count_gain: bool = True) -> int:
    """Returns what is left for new orders. It is negative if the account is short."""
    funds = account.balance + counted_pnl(market, account, may_count_gain)
    return funds - initial_margin(market, account)


def margin_call(account: Account, marks: Marks | None = None) -> int:
    """Returns by how much the margin of the account's positions exceeds its balance, or 0."""
    return max(position_margin(account, marks) - account.balance, 0) if account.is_margined else 0


def shortfall(account: Account) -> int:
    """Returns the margin call that the account would get if every series were settled now."""
    if not account.is_margined:
        return 0
    return max(position_margin(account) - account.equity(), 0)


def _margin_of(valuation: Valuation, qty: int, marks: Marks | None) -> int:
    price = valuation.price if marks is None else marks.get(valuation, valuation.price)
    return valuation.margin.rounded_up(qty, price)
