"""Finds the accounts that have a margin call or are short of margin. See rules.md#statements.

An exchange can have so many accounts that visiting them all at once would delay matching, so a
server does it in slices. The figures of two accounts may then be from different moments.
"""

import heapq
import time
from collections.abc import Awaitable, Callable
from typing import Final

from bursa_server.market.accounts.account import User
from bursa_server.market.risk import margin
from bursa_server.market.state import Market

MAX_LISTED: Final = 100
_SLICE_S: Final = 0.002


def has_limits(user: User) -> bool:
    """Returns whether a user has a rate limit or a limit on open orders, as it does by default.

    An operator lifts both only for a user that it trusts, such as that of the simulated traders.
    The status does not question how such a user and its accounts are set up.
    """
    return user.spec.max_open_orders > 0 or user.spec.max_requests_per_second > 0


class MissingMargin:
    """Counts the accounts that lack margin, and keeps those that lack the most."""

    def __init__(self) -> None:
        self.count = 0
        self.total = 0
        self._heap: list[tuple[int, str]] = []

    def add(self, account: str, amount: int) -> None:
        self.count += 1
        self.total += amount
        push = heapq.heappush if len(self._heap) < MAX_LISTED else heapq.heappushpop
        push(self._heap, (amount, account))

    def largest(self) -> dict[str, int]:
        """Returns up to `MAX_LISTED` amounts by account, with the largest first."""
        ranked = sorted(self._heap, key=lambda entry: (-entry[0], entry[1]))
        return {account: amount for amount, account in ranked}


class MarginReview:
    """One pass over all accounts.

    `calls` has the margin calls that have not been met. `shortfalls` has the calls that a
    settlement at the current mark prices would cause. `unchecked` names the accounts in which a
    user that has limits can trade without a margin check, newest first.
    """

    def __init__(self, market: Market) -> None:
        self.calls = MissingMargin()
        self.shortfalls = MissingMargin()
        self.unchecked: list[str] = []
        self._unvisited = list(market.accounts.values())

    def finish(self) -> "MarginReview":
        """Visits the remaining accounts at once, and returns the review."""
        while self._take_slice():
            pass
        return self

    async def finish_in_slices(
        self, run: Callable[[Callable[[], bool]], Awaitable[bool]]
    ) -> "MarginReview":
        """Does the same as `finish`, but has `run` call each slice at a time of its choosing."""
        while await run(self._take_slice):
            pass
        return self

    def _take_slice(self) -> bool:
        """Visits accounts for a short time, and returns whether any are left."""
        until_s = time.perf_counter() + _SLICE_S
        while self._unvisited:
            account = self._unvisited.pop()
            traders = (user for user in account.users if user.may_trade)
            if not account.is_margined and any(map(has_limits, traders)):
                self.unchecked.append(account.name)
            if account.has_margin_call and (call := margin.margin_call(account)):
                self.calls.add(account.name, call)
            if shortfall := margin.shortfall(account):
                self.shortfalls.add(account.name, shortfall)
            if time.perf_counter() >= until_s:
                break
        return bool(self._unvisited)
