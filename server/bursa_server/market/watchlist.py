"""What an exchange that liquidates keeps, so that its check need not visit every account.

A healthy account has a price bound in each series that it holds. While no mark price crosses one of
them and the account does not change, it stays healthy. Any other account with a margin check is in
`changed` or `at_risk`. See rules.md#the-check.
"""

from sortedcontainers import SortedList

from bursa_protocol.valuation import divide_rounded
from bursa_server.market.accounts.account import Account
from bursa_server.market.book.order import Order
from bursa_server.market.jobs.timers import NEVER
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series

# A symbol, 1 for a long position or -1 for a short one, and the price times that sign.
Bound = tuple[str, int, int]


class Watchlist:
    """The accounts that the next check must examine, by name, and each account's live orders."""

    def __init__(self) -> None:
        self.check_time = NEVER
        self.changed: dict[str, None] = {}
        # The accounts that are under-margined, or too close to that for a bound. The value says
        # whether the account has been told of its liquidation.
        self.at_risk: dict[str, bool] = {}
        self.bounds: dict[str, list[Bound]] = {}
        self._sorted_bounds: dict[tuple[str, int], SortedList[tuple[int, str]]] = {}
        self.orders: dict[Account, dict[Order, Instrument]] = {}
        # Those of the orders that reserve a loss.
        self._reserving: dict[Account, dict[Order, None]] = {}

    def add_changed(self, name: str) -> None:
        self.changed[name] = None
        self._drop_bounds(name)

    def reset_bounds(self, accounts: list[Account]) -> None:
        """Drops every bound, after a change to the terms from which they were worked out."""
        self.bounds, self._sorted_bounds = {}, {}
        self.changed = {account.name: None for account in accounts if account.is_margined}

    def record(self, name: str, bounds: list[Bound] | None) -> None:
        """Records that an account has been examined. Without bounds, it is at risk."""
        self.changed.pop(name, None)
        self._drop_bounds(name)
        if bounds is None:
            self.at_risk.setdefault(name, False)
            return
        self.at_risk.pop(name, None)
        if bounds:
            self.bounds[name] = bounds
        for symbol, sign, key in bounds:
            if (symbol, sign) not in self._sorted_bounds:
                self._sorted_bounds[symbol, sign] = SortedList()
            self._sorted_bounds[symbol, sign].add((key, name))

    def candidates(self, listed: dict[str, Series]) -> list[str]:
        """Returns the accounts that may be under-margined. One may be there more than once."""
        # A dictionary that was once large is slow to go through until it is copied.
        self.changed, self.at_risk = dict(self.changed), dict(self.at_risk)
        names = [*self.changed, *[name for name in self.at_risk if name not in self.changed]]
        for symbol, sign in sorted(self._sorted_bounds):
            lowest = (sign * listed[symbol].valuation.price + 1, "")
            names += [name for _, name in self._sorted_bounds[symbol, sign].irange(lowest)]
        return names

    def add_order(self, instrument: Instrument, order: Order) -> None:
        self.orders.setdefault(order.position.account, {})[order] = instrument
        self.set_reserve(order, order.reserved_distance)

    def remove_order(self, order: Order) -> None:
        self.set_reserve(order, 0)
        account = order.position.account
        orders = self.orders.get(account)
        if orders is not None:
            orders.pop(order, None)
            if not orders:
                del self.orders[account]

    def set_reserve(self, order: Order, distance: int) -> None:
        """Sets how far through the mark price a live order counts as being."""
        account = order.position.account
        if distance:
            self._reserving.setdefault(account, {})[order] = None
        elif order.reserved_distance:
            del self._reserving[account][order]
            if not self._reserving[account]:
                del self._reserving[account]
        order.reserved_distance = distance

    def reserving_orders(self, account: Account) -> list[Order]:
        orders = self._reserving.get(account)
        return [] if orders is None else list(orders)

    def _drop_bounds(self, name: str) -> None:
        for symbol, sign, key in self.bounds.pop(name, ()):
            side = self._sorted_bounds[symbol, sign]
            side.remove((key, name))
            if not side:
                del self._sorted_bounds[symbol, sign]


def loss_at(order: Order, qty: int, distance: int) -> int:
    """Returns the money that `qty` of an order's contracts lose over a distance in price."""
    size = order.position.valuation.size
    return divide_rounded(qty * distance * size.multiplier, size.scale.value_scale)


def reserve_of(order: Order) -> int:
    return loss_at(order, order.remaining, order.reserved_distance)
