"""The check that finds the under-margined accounts and liquidates them. See rules.md#the-check."""

from typing import Final

from bursa_protocol.enums import Cause
from bursa_protocol.reports import Liquidation
from bursa_server.market.accounts.account import Account
from bursa_server.market.jobs.job import Job
from bursa_server.market.jobs.timers import NEVER
from bursa_server.market.liquidation import bounds, orders, stale_orders
from bursa_server.market.liquidation.bankruptcy import Deleveraging
from bursa_server.market.output.outbox import EXAMINED_PER_WORK, clamp_to_int64
from bursa_server.market.risk import margin
from bursa_server.market.state import Market

_CANDIDATES_PER_UNIT: Final = 16
# Apart from its messages, a unit costs about as much as sending this many.
_WORK_PER_UNIT: Final = 4


def start_check(market: Market) -> None:
    """Starts the check that is due. Every other job must be done."""
    market.watchlist.check_time = NEVER
    candidates = market.watchlist.candidates(market.series)
    market.outbox.orders_examined += len(candidates) + len(market.series)
    job = LiquidationJob(market, stale_orders.accounts_to_review(market), candidates, [])
    if job.size():
        market.jobs.add(job)


class LiquidationJob(Job):
    """Reviews some accounts' orders, examines the `candidates`, and liquidates those `due`.

    All are examined first, so that who is taken does not depend on who was a candidate. The lists
    are used up from the end.
    """

    def __init__(
        self, market: Market, to_review: list[str], candidates: list[str], due: list[str]
    ) -> None:
        super().__init__(None)
        self.to_review = to_review
        self.candidates = candidates
        self.due = due
        self.deleveraging = Deleveraging()
        self._market = market

    def size(self) -> int:
        return len(self.to_review) + len(self.candidates) + len(self.due)

    def take_unit(self) -> None:
        market, deleveraging = self._market, self.deleveraging
        market.outbox.orders_examined += _WORK_PER_UNIT * EXAMINED_PER_WORK
        if self.to_review:
            stale_orders.review(market, market.accounts[self.to_review.pop()])
        elif self.candidates:
            self._examine_some()
        elif deleveraging.account is None:
            self._liquidate(market.accounts[self.due.pop()])
        else:
            deleveraging.take_unit(market, market.accounts[deleveraging.account])
        self.is_done = not self.size() and deleveraging.account is None

    def _examine_some(self) -> None:
        market = self._market
        for _ in range(min(_CANDIDATES_PER_UNIT, len(self.candidates))):
            name = self.candidates.pop()
            if bounds.examine(market, market.accounts[name]):
                self.due.append(name)
        if not self.candidates:
            market.outbox.orders_examined += len(self.due)
            self.due = sorted(set(self.due), reverse=True)

    def _liquidate(self, account: Account) -> None:
        market = self._market
        held = orders.held_series(market, account)
        if not bounds.examine(market, account) or any(series.index is None for series in held):
            return
        if not market.watchlist.at_risk[account.name]:
            market.watchlist.at_risk[account.name] = True
            amounts = [account.equity(), margin.maintenance_margin(account)]
            report = Liquidation(market.now, account.name, *[clamp_to_int64(a) for a in amounts])
            market.outbox.send_and_post(account, report)
        orders.cancel(market, market.watchlist.orders.get(account, {}), Cause.LIQUIDATION)
        orders.reduce_positions(market, account, held)
        if account.equity() < 0:
            self.deleveraging.account = account.name
