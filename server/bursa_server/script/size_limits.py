"""Counts what a script makes the market hold, so that it is refused before memory runs out."""

from typing import Final

from bursa_server.config.loader import MAX_ENTRIES
from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action, SetAccount, SetUser
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.state import Market

MAX_GRANTS: Final = 1_000_000
MAX_OPEN_ORDERS: Final = 250_000
# One for each series in which an account has placed an order.
MAX_POSITIONS: Final = 200_000
# Counting those two visits every user, so it is not done for each order.
ORDERS_A_COUNT: Final = 1000


class ScriptSizeLimits:
    def __init__(self, settings: Settings) -> None:
        self._accounts = set(settings.accounts)
        # How many accounts each user has, and the sum of those.
        self._users = {name: len(user.accounts) for name, user in settings.users.items()}
        self._grants = sum(self._users.values())
        self._orders = 0

    def count(self, action: Action) -> None:
        """Refuses an action that would pass a limit."""
        if isinstance(action, SetAccount):
            self._accounts.add(action.name)
            _check(len(self._accounts), MAX_ENTRIES["accounts"], "accounts")
        elif isinstance(action, SetUser) and action.accounts is not None:
            self._grants += len(action.accounts) - self._users.get(action.name, 0)
            self._users[action.name] = len(action.accounts)
            _check(len(self._users), MAX_ENTRIES["users"], "users")
            _check(self._grants, MAX_GRANTS, "accounts in all the users' lists")

    def count_order(self, market: Market) -> None:
        self._orders += 1
        if self._orders % ORDERS_A_COUNT == 0:
            _check(market.open_orders(), MAX_OPEN_ORDERS, "open orders")
            positions = sum(len(series.positions) for series in market.series.values())
            _check(positions, MAX_POSITIONS, "positions")


def _check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"more than the limit of {limit:,} {what}")
