"""Makes accounts flat, and gives them fresh money. See rules.md#resetting-an-account."""

from decimal import Decimal

from bursa_protocol.enums import Cause, Liquidity
from bursa_protocol.reports import AccountReset
from bursa_server.market.accounts.account import RESET_ACCOUNT, Account
from bursa_server.market.accounts.position import AccountPosition
from bursa_server.market.accounts.position_figures import PositionFigures
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.liquidation.bankruptcy import forced_fill
from bursa_server.market.matching import continuous, reduce_only
from bursa_server.market.operator.members import set_account
from bursa_server.market.output.ledger import CollateralTransferred
from bursa_server.market.output.outbox import clamp_to_int64
from bursa_server.market.products.series import Series
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import cancel_by_account, cancel_opening_orders


def reset_accounts(market: Market, names: tuple[str, ...], collateral: Decimal | None) -> None:
    """Cancels the accounts' orders, and passes their positions and profit to the exchange."""
    accounts = [market.find_account(name) for name in dict.fromkeys(names)]
    if RESET_ACCOUNT in names:
        raise OperatorError(
            f"{RESET_ACCOUNT!r} takes over what other accounts held, and cannot be reset"
        )
    set_account(market, RESET_ACCOUNT, None if RESET_ACCOUNT in market.accounts else "house", None)
    successor = market.accounts[RESET_ACCOUNT]
    cancel_by_account(market, None, [account.name for account in accounts], Cause.OPERATOR)
    for account in accounts:
        _reset(market, account, successor)
        set_account(market, account.name, None, collateral)
    cancel_opening_orders(market, successor)


def _reset(market: Market, account: Account, successor: Account) -> None:
    for series in market.series.values():
        position = series.positions.get(account.name)
        if position is not None:
            if position.net or position.cost:
                _transfer_position(market, series, position, series.position(successor))
            position.figures = PositionFigures()
    _transfer_profit(market, account, successor)
    account.has_margin_call = False
    account.reset_after_trade = market.last_trade


def _transfer_position(
    market: Market, series: Series, position: AccountPosition, successor: AccountPosition
) -> None:
    """Passes on the contracts at the mark price, and then their unsettled gain or loss."""
    if qty := abs(position.net):
        market.last_trade += 1
        buyer, seller = (position, successor) if position.net < 0 else (successor, position)
        forced_fill(market, series, buyer, True, qty, Liquidity.RESET)
        forced_fill(market, series, seller, False, qty, Liquidity.RESET)
    successor.cost += position.cost
    position.cost = 0
    for each in (position, successor):
        each.sync_account()
        market.outbox.position_changed(each.account.users, series, each)
    reduce_only.fit_to_position(market, series, successor)
    continuous.after_book_change(market, series)


def _transfer_profit(market: Market, account: Account, successor: Account) -> None:
    """Passes on the profit. The items of the next statement go with it, so that both add up."""
    profit = account.balance - account.collateral
    stated = profit - account.variation_margin - account.funding - account.insurance
    stated += account.fees + account.liquidation_fees
    successor.variation_margin += account.variation_margin
    successor.fees += account.fees
    successor.funding += account.funding
    successor.liquidation_fees += account.liquidation_fees
    successor.insurance += account.insurance
    account.clear_statement_items()
    for each, sign in ((account, -1), (successor, 1)):
        each.balance += sign * profit
        market.note_change(each)
        market.outbox.add_posting(CollateralTransferred(each.name, sign * stated))
        report = AccountReset(market.now, each.name, clamp_to_int64(sign * profit), account.name)
        market.outbox.send_to_account(each, report)
