"""Users, who log in, and accounts, which hold money."""

from __future__ import annotations

from typing import Final

import msgspec

from bursa_server.market.accounts.exposure import Exposure
from bursa_server.market.accounts.spread_pairs import SpreadPairs
from bursa_server.market.inputs.settings import UserSpec
from bursa_server.market.inputs.values import DEFAULT_TIER, AccountType
from bursa_server.market.jobs.job import Job

# The user name under which the exchange sends its own orders. Nobody can log in with it.
EXCHANGE_USER: Final = ""
# The exchange's account that takes over the positions and the profit of accounts that are reset.
RESET_ACCOUNT: Final = "exchange-reset"


class Account:
    """An account's money and margin. All amounts are in units."""

    def __init__(self, name: str) -> None:
        self.name: Final = name
        self.encoded_name: Final = msgspec.msgpack.encode(name)
        self.type: AccountType = "client"
        # The priority of the account's type in a queue. 0 is the best.
        self.rank = 0
        # An account that has never been given collateral has no margin check.
        self.is_margined = False
        self.collateral = 0
        self.balance = 0
        self.fee_tier = DEFAULT_TIER
        # The running sum of the margins that are whole cents per contract, less the spread credits.
        self.flat_margin = 0
        # The positions whose margin is worked out at each check instead. See `risk.margin`.
        self.floating_margins: list[Exposure] = []
        # The offsetting long and short contracts in each product, by root.
        self.spread_pairs: dict[str, SpreadPairs] = {}
        self.max_position: int | None = None
        self.close_only = False
        # The positions that hold contracts, or that have variation margin still to be paid.
        self.exposures: list[Exposure] = []
        # The items of the next statement, each summed since the last one.
        self.variation_margin = 0
        self.fees = 0
        self.funding = 0
        self.liquidation_fees = 0
        self.insurance = 0
        self.has_margin_call = False
        # The number of the exchange's last trade at the time when the account was last reset.
        self.reset_after_trade = 0
        self.users: Final[list[User]] = []
        self.drop_copies: Final[list[User]] = []
        # The queued jobs that have not visited this account yet, oldest first.
        self.jobs: list[Job] = []

    def finish_jobs(self) -> None:
        """Does this account's part of each queued job, so that the account is up to date."""
        # The list is emptied first, because a job's own changes to the account come back here.
        jobs, self.jobs = self.jobs, []
        for job in jobs:
            job.apply_to(self.name)

    def add_collateral(self, amount: int) -> None:
        """Deposits or, if `amount` is negative, withdraws money. It turns the margin check on."""
        self.is_margined = True
        self.collateral += amount
        self.balance += amount

    def pay_variation_margin(self, amount: int) -> None:
        """Adds a gain to the balance, or deducts a loss if `amount` is negative."""
        self.variation_margin += amount
        self.balance += amount

    def clear_statement_items(self) -> None:
        self.variation_margin = self.fees = 0
        self.funding = self.liquidation_fees = self.insurance = 0

    def unrealized_pnl(self) -> int:
        """Returns what marking all positions to market now would pay.

        See rules.md#unrealized-pl.
        """
        total = 0
        for exposure in self.exposures:
            total += exposure.unrealized_pnl()
        return total

    def equity(self) -> int:
        return self.balance + self.unrealized_pnl()


class User:
    """A login that may trade for some accounts, or, as a drop copy, gets all their reports."""

    def __init__(self, name: str, spec: UserSpec) -> None:
        self.name: Final = name
        self.encoded_name: Final = msgspec.msgpack.encode(name)
        self.spec = spec
        self.enabled = True
        # A user may trade if it is enabled and is not a drop copy.
        self.may_trade = True
        self.accounts: dict[str, Account] = {}
        self.first_account: Account | None = None
        self.max_open_orders = 0
        self.open_orders = 0
        # The open orders that wait for a trigger.
        self.waiting_orders = 0
        # The last match event in which the user's orders were matched, the number of trades that
        # they made in it as incoming orders, and how much its fill-or-kill orders examined. See
        # `risk.work_limits`.
        self.match_event = 0
        self.trades_in_match_event = 0
        self.fok_search_in_match_event = 0
        # The last id of a request that names no symbol.
        self.last_id = 0
        # These are counted only for the operator. No rule reads them, and they are not stored.
        self.rejections = 0
        self.fills = 0

    def account(self, name: str) -> Account | None:
        """Returns the user's account of that name, or its first account if the name is empty."""
        return self.accounts.get(name) if name else self.first_account

    def configure(self, spec: UserSpec, accounts: list[Account], enabled: bool) -> None:
        """Replaces the user's settings and accounts."""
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
