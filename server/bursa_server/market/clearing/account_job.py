"""The base class of the jobs that visit many accounts. See rules.md#long-steps."""

from typing import Final

from bursa_server.market.accounts.account import Account
from bursa_server.market.jobs.job import Job
from bursa_server.market.output.outbox import EXAMINED_PER_WORK
from bursa_server.market.state import Market

# A payment or a statement costs about as much as three messages, even if no user gets it.
_EXAMINED_PER_VISIT: Final = 3 * EXAMINED_PER_WORK


class AccountJob(Job):
    """Calls `apply_to` once for each of the `accounts`, and then `finish`.

    `apply_to` can be called in the middle of matching, just before the account's order trades, and
    after the day has changed. It must therefore change nothing but its account, its job and the
    insurance fund, and take any price or date from the job instead of from the market.
    """

    def __init__(self, market: Market, accounts: list[Account]) -> None:
        super().__init__(None)
        self.market = market
        self.accounts = accounts
        self._next = 0

    def finish(self) -> None:
        """Is called once every account has been visited."""

    def size(self) -> int:
        return len(self.accounts)

    def run(self) -> None:
        self.market.outbox.orders_examined += _EXAMINED_PER_VISIT * len(self.accounts)
        for account in self.accounts:
            self.apply_to(account.name)
        self.finish()

    def on_queued(self) -> None:
        self.market.outbox.orders_examined += len(self.accounts)
        for account in self.accounts:
            account.jobs.append(self)

    def take_unit(self) -> None:
        """Brings the next account up to date, and passes over those that already are."""
        outbox = self.market.outbox
        while self._next < len(self.accounts):
            account = self.accounts[self._next]
            self._next += 1
            outbox.orders_examined += 1
            # This is the oldest job, so it is first in every account that still waits for it.
            if account.jobs and account.jobs[0] is self:
                outbox.orders_examined += _EXAMINED_PER_VISIT * len(account.jobs)
                account.finish_jobs()
                return
        outbox.orders_examined += _EXAMINED_PER_VISIT
        self.finish()
        self.is_done = True
