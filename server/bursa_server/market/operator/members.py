"""The operator's actions on users and accounts. See limits.md#access."""

from decimal import Decimal
from typing import assert_never

from msgspec import structs

from bursa_protocol.enums import Cause
from bursa_protocol.units import money_from_units, money_to_units
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.inputs.actions import (
    CancelOrders,
    Deposit,
    DisableUser,
    EnableUser,
    MemberAction,
    SetAccount,
    SetUser,
    Withdraw,
)
from bursa_server.market.inputs.settings import UserSpec
from bursa_server.market.inputs.values import AccountType, OperatorError
from bursa_server.market.output.ledger import CollateralTransferred
from bursa_server.market.risk import margin
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import (
    cancel_by_account,
    cancel_opening_orders,
    cancel_orders,
)


def operate_on_members(market: Market, action: MemberAction) -> None:
    if isinstance(action, SetAccount):
        set_account(market, action.name, action.type, action.collateral)
        if action.fee_tier is not None:
            market.accounts[action.name].fee_tier = action.fee_tier
        limit = action.max_position
        if limit is not None:
            market.accounts[action.name].max_position = None if isinstance(limit, bool) else limit
        if action.close_only is not None:
            set_close_only(market, action.name, action.close_only)
    elif isinstance(action, SetUser):
        _change_user(market, action)
    elif isinstance(action, Deposit | Withdraw):
        amount = money_to_units(action.amount)
        account = market.find_account(action.account)
        _transfer(market, account, amount if isinstance(action, Deposit) else -amount)
    elif isinstance(action, CancelOrders):
        _cancel_orders(market, action)
    elif isinstance(action, DisableUser | EnableUser):
        spec = market.find_user(action.user).spec
        set_user(market, action.user, spec, isinstance(action, EnableUser))
    else:
        assert_never(action)


def set_account(
    market: Market, name: str, kind: AccountType | None, collateral: Decimal | None
) -> None:
    """Adds an account or changes it. An argument that is None leaves that value as it is."""
    if name not in market.accounts:
        market.accounts[name] = Account(name)
    account = market.accounts[name]
    if kind is not None:
        account.type = kind
    account.rank = market.settings.rules.ranking.index(account.type)
    if collateral is not None:
        _add_collateral(market, account, money_to_units(collateral) - account.collateral)


def set_close_only(market: Market, name: str, close_only: bool) -> None:
    market.accounts[name].close_only = close_only
    cancel_opening_orders(market, market.accounts[name])


def set_user(market: Market, name: str, spec: UserSpec, enabled: bool) -> None:
    """Adds a user or changes it, and cancels any of its orders that it could no longer place."""
    accounts = [market.find_account(account) for account in spec.accounts]
    if name not in market.users:
        market.users[name] = User(name, spec)
    user = market.users[name]
    kept_accounts = set(spec.accounts if enabled and not spec.drop_copy else ())
    lost_accounts = [name for name in user.accounts if name not in kept_accounts]
    if lost_accounts and user.open_orders:
        cancel_by_account(market, user, lost_accounts, Cause.OPERATOR)
    user.configure(spec, accounts, enabled)


def _change_user(market: Market, action: SetUser) -> None:
    changes = {field: value for field, value in structs.asdict(action).items() if value is not None}
    del changes["name"]
    user = market.users.get(action.name)
    if user is not None:
        set_user(market, action.name, structs.replace(user.spec, **changes), user.enabled)
    elif action.accounts:
        set_user(market, action.name, UserSpec(**changes), True)
    else:
        raise OperatorError(f"the new user {action.name!r} needs accounts")


def _transfer(market: Market, account: Account, amount: int) -> None:
    """Deposits `amount`, or withdraws it if it is negative.

    A withdrawal must leave enough for the initial margin and any unrealized loss. See
    rules.md#initial-margin.
    """
    if not account.is_margined:
        raise OperatorError(
            f"account {account.name!r} has no collateral figure and no margin check: "
            "set its collateral first"
        )
    loss = -margin.counted_pnl(market, account, may_count_gain=False)
    available = max(margin.available_margin(market, account, may_count_gain=False), 0)
    if -amount > available:
        raise OperatorError(
            f"account {account.name!r} has only {money_from_units(available)} "
            f"{market.currency_label()} beyond its margin"
            + (f" and its unrealized loss of {money_from_units(loss)}" if loss else "")
        )
    _add_collateral(market, account, amount)


def _add_collateral(market: Market, account: Account, amount: int) -> None:
    """Changes the collateral, and ends the account's margin call if the balance is enough."""
    account.add_collateral(amount)
    market.note_change(account)
    market.outbox.add_posting(CollateralTransferred(account.name, amount))
    account.has_margin_call = account.has_margin_call and margin.margin_call(account) > 0


def _cancel_orders(market: Market, action: CancelOrders) -> None:
    user = None if action.user is None else market.find_user(action.user)
    account = None if action.account is None else market.find_account(action.account)
    scope = market.instruments()
    if action.symbol is not None:
        scope = [market.instrument(action.symbol) or market.find_series(action.symbol)]
    cancel_orders(market, scope, user, account, Cause.OPERATOR)
