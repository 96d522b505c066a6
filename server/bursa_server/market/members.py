"""Users, who log in; accounts, which hold money; and positions."""

from __future__ import annotations

from bursa_server.market.settings import UserSpec
from bursa_server.market.values import AccountType


class Account:
    def __init__(self, name: str) -> None:
        self.name = name
        self.type: AccountType = "client"
        self.rank = 0
        self.checked = False
        self.collateral = 0
        self.balance = 0
        # The sum over its positions, kept up to date so that a margin check is one comparison.
        self.requirement = 0
        # Since the last statement.
        self.variation = 0
        self.fees = 0
        self.called = False
        self.users: list[User] = []
        self.drop_copies: list[User] = []

    def add_collateral(self, amount: int) -> None:
        self.checked = True
        self.collateral += amount
        self.balance += amount


class User:
    def __init__(self, name: str, spec: UserSpec) -> None:
        self.name = name
        self.spec = spec
        self.enabled = True
        # Whether it may place orders: enabled, and no drop copy.
        self.trades = True
        self.accounts: dict[str, Account] = {}
        self.first_account: Account | None = None
        self.max_open_orders = 0
        self.open_orders = 0
        # Of requests with no symbol.
        self.last_id = 0

    def configure(self, spec: UserSpec, accounts: list[Account], enabled: bool) -> None:
        for account in self.accounts.values():
            account.users.remove(self)
            if self.spec.drop_copy:
                account.drop_copies.remove(self)
        self.spec = spec
        self.enabled = enabled
        self.trades = enabled and not spec.drop_copy
        self.max_open_orders = spec.max_open_orders
        self.accounts = {account.name: account for account in accounts}
        self.first_account = accounts[0] if accounts else None
        for account in self.accounts.values():
            account.users.append(self)
            if spec.drop_copy:
                account.drop_copies.append(self)


class Position:
    """One account's stake in one series."""

    def __init__(self, account: Account, margin: int) -> None:
        self.account = account
        self.margin = margin
        self.net = 0
        # Contracts in live orders.
        self.buys = 0
        self.sells = 0
        self.requirement = 0
        # What `net` stands at in the books: carried value plus today's trades, signed.
        self.cost = 0
        # Since the last settlement.
        self.bought = 0
        self.sold = 0

    def requirement_with(self, buys: bool, qty: int) -> int:
        """The requirement if `qty` more contracts were live on one side."""
        long = self.net + self.buys
        short = self.sells - self.net
        if buys:
            long += qty
        else:
            short += qty
        return self.margin * (long if long > short else short)

    def reserve(self, buys: bool, qty: int) -> None:
        """Counts `qty` more live contracts, or fewer if it is negative."""
        requirement = self.requirement_with(buys, qty)
        self.account.requirement += requirement - self.requirement
        self.requirement = requirement
        if buys:
            self.buys += qty
        else:
            self.sells += qty

    def remargin(self) -> None:
        self.reserve(True, 0)

    def fill(self, buys: bool, qty: int, value: int, fee: int) -> int:
        """Books a trade at `value` a contract. Returns the change in open interest."""
        was_long = max(self.net, 0)
        if buys:
            self.net += qty
            self.cost += qty * value
            self.bought += qty
        else:
            self.net -= qty
            self.cost -= qty * value
            self.sold += qty
        self.reserve(buys, -qty)
        self.account.fees += fee
        self.account.balance -= fee
        return max(self.net, 0) - was_long

    def mark(self, value: int) -> int:
        """Marks to `value` a contract, and returns the variation."""
        variation = self.net * value - self.cost
        self.cost = self.net * value
        self.bought = 0
        self.sold = 0
        self.account.variation += variation
        self.account.balance += variation
        return variation
