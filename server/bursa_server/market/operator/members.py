"""Actions on users and accounts: limits.md#access."""

from decimal import Decimal
from typing import assert_never

from msgspec import structs

from bursa_protocol.enums import Cause
from bursa_protocol.units import money_from_units, money_to_units
from bursa_server.market.accounts.account import Account, User
from bursa_server.market.clearing.statements import shortfall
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
from bursa_server.market.risk import account_checks
from bursa_server.market.state import Market
from bursa_server.market.trading.changes import cancel_by_account, cancel_orders


def operate(market: Market, action: MemberAction) -> None:
    if isinstance(action, SetAccount):
        set_account(market, action.name, action.type, action.collateral)
        most = action.max_position
        if most is not None:
            market.accounts[action.name].max_position = None if isinstance(most, bool) else most
    elif isinstance(action, Deposit | Withdraw):
        amount = money_to_units(action.amount)
        account = market.find_account(action.account)
        _transfer(market, account, amount if isinstance(action, Deposit) else -amount)
    elif isinstance(action, SetUser):
        _change_user(market, action)
    elif isinstance(action, CancelOrders):
        _cancel(market, action)
    elif isinstance(action, DisableUser | EnableUser):
        spec = market.find_user(action.user).spec
        set_user(market, action.user, spec, isinstance(action, EnableUser))
    else:
        assert_never(action)


def set_account(
    market: Market, name: str, kind: AccountType | None, collateral: Decimal | None
) -> None:
    if name not in market.accounts:
        market.accounts[name] = Account(name)
    account = market.accounts[name]
    if kind is not None:
        account.type = kind
    account.rank = market.settings.rules.ranking.index(account.type)
    if collateral is not None:
        _add_collateral(market, account, money_to_units(collateral) - account.collateral)


def set_user(market: Market, name: str, spec: UserSpec, enabled: bool) -> None:
    """Cancels the orders that the user could no longer place."""
    accounts = [market.find_account(account) for account in spec.accounts]
    if name not in market.users:
        market.users[name] = User(name, spec)
    user = market.users[name]
    keeps = set(spec.accounts if enabled and not spec.drop_copy else ())
    loses = [name for name in user.accounts if name not in keeps]
    if loses and user.open_orders:
        cancel_by_account(market, user, loses, Cause.OPERATOR)
    user.configure(spec, accounts, enabled)


def _change_user(market: Market, action: SetUser) -> None:
    given = {field: value for field, value in structs.asdict(action).items() if value is not None}
    del given["name"]
    user = market.users.get(action.name)
    if user is not None:
        set_user(market, action.name, structs.replace(user.spec, **given), user.enabled)
    elif action.accounts:
        set_user(market, action.name, UserSpec(**given), True)
    else:
        raise OperatorError(f"the new user {action.name!r} needs accounts")


def _transfer(market: Market, account: Account, amount: int) -> None:
    """Only what margin does not need can be withdrawn: rules.md#margin."""
    if not account.is_margined:
        raise OperatorError(
            f"account {account.name!r} has no collateral figure and no margin check: "
            "give it a collateral first"
        )
    loss = account_checks.unrealized_loss(market, account)
    free = max(account.balance - loss - account.initial_margin, 0)
    if -amount > free:
        raise OperatorError(
            f"account {account.name!r} has only {money_from_units(free)} {market.currency_label()} "
            "beyond its margin"
            + (f" and its open loss of {money_from_units(loss)}" if loss else "")
        )
    _add_collateral(market, account, amount)


def _add_collateral(market: Market, account: Account, amount: int) -> None:
    account.add_collateral(amount)
    market.outbox.add_posting(CollateralTransferred(account.name, amount))
    account.has_margin_call = account.has_margin_call and shortfall(market, account) > 0


def _cancel(market: Market, action: CancelOrders) -> None:
    user = None if action.user is None else market.find_user(action.user)
    account = None if action.account is None else market.find_account(action.account)
    scope = market.instruments()
    if action.symbol is not None:
        scope = [market.instrument(action.symbol) or market.find_series(action.symbol)]
    cancel_orders(market, scope, user, account, Cause.OPERATOR)
