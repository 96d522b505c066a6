"""Users, who log in, and accounts, which hold money."""

from __future__ import annotations

import msgspec

from bursa_server.market.accounts.exposure import Exposure
from bursa_server.market.accounts.spread_pairs import SpreadPairs
from bursa_server.market.inputs.settings import UserSpec
from bursa_server.market.inputs.values import AccountType


class Account:
    def __init__(self, name: str) -> None:
        self.name = name
        self.encoded_name = msgspec.msgpack.encode(name)
        self.type: AccountType = "client"
        self.rank = 0
        self.is_margined = False
        self.collateral = 0
        self.balance = 0
        # The sum over its positions, kept up to date so that a margin check counts no orders.
        self.initial_margin = 0
        # By root. The requirement is net of their relief.
        self.spread_pairs: dict[str, SpreadPairs] = {}
        self.max_position: int | None = None
        # Its positions that have contracts, or variation to come.
        self.exposures: list[Exposure] = []
        # Since the last statement.
        self.variation_margin = 0
        self.fees = 0
        self.has_margin_call = False
        self.users: list[User] = []
        self.drop_copies: list[User] = []

    def add_collateral(self, amount: int) -> None:
        self.is_margined = True
        self.collateral += amount
        self.balance += amount

    def pay_variation_margin(self, amount: int) -> None:
        self.variation_margin += amount
        self.balance += amount

    def unrealized_pnl(self) -> int:
        total = 0
        for stake in self.exposures:
            total += stake.unrealized_pnl()
        return total


class User:
    def __init__(self, name: str, spec: UserSpec) -> None:
        self.name = name
        self.encoded_name = msgspec.msgpack.encode(name)
        self.spec = spec
        self.enabled = True
        # Whether it may place orders: enabled, and no drop copy.
        self.may_trade = True
        self.accounts: dict[str, Account] = {}
        self.first_account: Account | None = None
        self.max_open_orders = 0
        self.open_orders = 0
        # Those among them that wait for a trigger.
        self.waiting_orders = 0
        # The trades that its orders took in the market's occasion of that number.
        self.event_number = 0
        self.trades_in_event = 0
        # Of requests with no symbol.
        self.last_id = 0

    def account(self, name: str) -> Account | None:
        """An order that names none goes to its first."""
        return self.accounts.get(name) if name else self.first_account

    def configure(self, spec: UserSpec, accounts: list[Account], enabled: bool) -> None:
        for account in self.accounts.values():
            account.users.remove(self)
            if self.spec.drop_copy:
                account.drop_copies.remove(self)
        self.spec = spec
        self.enabled = enabled
        self.may_trade = enabled and not spec.drop_copy
        self.max_open_orders = spec.max_open_orders
        self.accounts = {account.name: account for account in accounts}
        self.first_account = accounts[0] if accounts else None
        for account in self.accounts.values():
            account.users.append(self)
            if spec.drop_copy:
                account.drop_copies.append(self)
