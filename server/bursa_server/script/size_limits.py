"""Limits on how much a script can make the market hold, so that memory does not run out."""

from typing import Final

from bursa_server.config.loader import MAX_ENTRIES
from bursa_server.errors import InputError
from bursa_server.market.inputs.actions import Action, SetAccount, SetUser
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.state import Market

# The total length of all users' lists of accounts.
MAX_GRANTS: Final = 1_000_000
MAX_OPEN_ORDERS: Final = 250_000
# An account has a position in each series in which it has placed an order.
MAX_POSITIONS: Final = 200_000
# Counting open orders visits every user, so the two limits above are checked only this often.
ORDERS_PER_CHECK: Final = 1000


class ScriptSizeLimits:
    """Counts a script's accounts, users, open orders and positions."""

    def __init__(self, settings: Settings) -> None:
        self._accounts = set(settings.accounts)
        # The number of accounts in each user's list. `_grants` is their sum.
        self._users = {name: len(user.accounts) for name, user in settings.users.items()}
        self._grants = sum(self._users.values())
        self._orders = 0

    def count_action(self, action: Action) -> None:
        """Counts the accounts or users that an action adds. Raises InputError over a limit."""
        if isinstance(action, SetAccount):
            self._accounts.add(action.name)
            _check(len(self._accounts), MAX_ENTRIES["accounts"], "accounts")
        elif isinstance(action, SetUser) and action.accounts is not None:
            self._grants += len(action.accounts) - self._users.get(action.name, 0)
            self._users[action.name] = len(action.accounts)
            _check(len(self._users), MAX_ENTRIES["users"], "users")
            _check(self._grants, MAX_GRANTS, "accounts in all the users' lists")

    def count_order(self, market: Market) -> None:
        """Counts an order, and periodically checks the limits on open orders and positions."""
        self._orders += 1
        if self._orders % ORDERS_PER_CHECK == 0:
            _check(market.open_orders(), MAX_OPEN_ORDERS, "open orders")
            positions = sum(len(series.positions) for series in market.series.values())
            _check(positions, MAX_POSITIONS, "positions")


def _check(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"more than the limit of {limit:,} {what}")
