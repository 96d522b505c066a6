"""A position, with its initial and variation margin.

See rules.md#initial-margin and rules.md#variation-margin.
"""

from bursa_protocol.valuation import unrealized_pnl
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.exposure import Exposure, Valuation
from bursa_server.market.accounts.spread_pairs import SpreadPairs


class AccountPosition(Exposure):
    """One account's contracts and live orders in one series."""

    def __init__(self, account: Account, margin: int, valuation: Valuation) -> None:
        super().__init__(valuation, margin)
        self.account = account
        # The contracts in live orders. Reduce-only orders are not counted.
        self.open_buy_qty = 0
        self.open_sell_qty = 0
        self.initial_margin = 0
        self._is_in_exposures = False
        # In a product with a spread margin, these are the account's pairs and the net position that
        # they last counted.
        self._pairs: SpreadPairs | None = None
        self._paired_net = 0
        self._credit_per_pair = 0
        # The contracts traded since the last settlement.
        self.bought = 0
        self.sold = 0
        # The number of positions that the series had before this one.
        self.index = 0

    def worst_case_qty(self, is_buy: bool, qty: int) -> int:
        """Returns the most contracts that the account could hold if all orders on one side filled.

        `qty` further contracts are counted on the given side.
        """
        long = self.net + self.open_buy_qty
        short = self.open_sell_qty - self.net
        if is_buy:
            long += qty
        else:
            short += qty
        return long if long > short else short

    def reducible_qty(self, is_buy: bool) -> int:
        """Returns how many contracts an order on the given side could close."""
        return max(-self.net if is_buy else self.net, 0)

    def add_open_qty(self, is_buy: bool, qty: int) -> None:
        """Adds `qty`, which may be negative, to the open quantity, and updates the margin."""
        if self.account.jobs:
            self.account.finish_jobs()
        initial_margin = self.contract_margin * self.worst_case_qty(is_buy, qty)
        self.account.initial_margin += initial_margin - self.initial_margin
        self.initial_margin = initial_margin
        if is_buy:
            self.open_buy_qty += qty
        else:
            self.open_sell_qty += qty

    def update_margin(self) -> None:
        """Works the initial margin out again after the position or the margin rate has changed."""
        self.add_open_qty(True, 0)

    def set_spread_credit(self, root: str, credit_per_pair: int) -> None:
        """Sets the margin credit for each contract that another series of the product offsets."""
        if credit_per_pair or self._pairs is not None:
            self._pairs = self.account.spread_pairs.setdefault(root, SpreadPairs())
            self._credit_per_pair = credit_per_pair
            self.sync_account()

    def fill(self, is_buy: bool, qty: int, value: int, fee: int) -> int:
        """Records a fill at `value` per contract, and returns the change in open interest.

        A negative `qty` and `fee` reverse a fill. The caller must then update the margin.
        """
        if self.account.jobs:
            self.account.finish_jobs()
        was_long = max(self.net, 0)
        if is_buy:
            self.net += qty
            self.cost += qty * value
            self.bought += qty
        else:
            self.net -= qty
            self.cost -= qty * value
            self.sold += qty
        self.sync_account()
        self.account.fees += fee
        self.account.balance -= fee
        return max(self.net, 0) - was_long

    def close_out(self) -> None:
        """Closes the position once it has been marked to the final settlement price."""
        self.net = 0
        self.cost = 0
        self.update_margin()
        self.sync_account()

    def mark_to_market(self, value: int) -> int:
        """Marks the position to `value` per contract, pays the variation margin and returns it."""
        variation_margin = unrealized_pnl(self.net, self.cost, value)
        self.cost = self.net * value
        self.bought = 0
        self.sold = 0
        self.account.pay_variation_margin(variation_margin)
        self.sync_account()
        return variation_margin

    def sync_account(self) -> None:
        """Updates the account's spread credit and its list of exposures after any change.

        The position is on that list exactly while it can have an unrealized P&L.
        """
        if self._pairs is not None:
            self.account.initial_margin -= self._pairs.update(
                self._paired_net, self.net, self._credit_per_pair
            )
            self._paired_net = self.net
        is_exposed = self.net != 0 or self.cost != 0
        if is_exposed == self._is_in_exposures:
            return
        self._is_in_exposures = is_exposed
        if is_exposed:
            self.account.exposures.append(self)
        else:
            self.account.exposures.remove(self)
