"""A position, with its initial and variation margin.

See rules.md#initial-margin and rules.md#variation-margin.
"""

from typing import Final

from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.exposure import Exposure, Valuation
from bursa_server.market.accounts.position_figures import PositionFigures
from bursa_server.market.accounts.spread_pairs import SpreadPairs


class AccountPosition(Exposure):
    """One account's contracts and live orders in one series."""

    def __init__(self, account: Account, valuation: Valuation) -> None:
        super().__init__(valuation)
        self.account: Final = account
        # The contracts in live orders. Reduce-only orders are not counted.
        self.open_buy_qty = 0
        self.open_sell_qty = 0
        # The parts of those that are legs of spread orders, and near legs among them.
        self.spread_buy_qty = 0
        self.spread_sell_qty = 0
        self.near_spread_buy_qty = 0
        self.near_spread_sell_qty = 0
        # The contracts in live reduce-only orders, and in those of them that rest in the book.
        self.reduce_only_buy_qty = 0
        self.reduce_only_sell_qty = 0
        self.resting_reduce_only_qty = 0
        # The margin of one contract if the account keeps it as a running sum, and otherwise 0.
        self.flat_margin = 0
        self._has_floating_margin = False
        self.figures = PositionFigures()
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

    def is_open(self) -> bool:
        """Returns whether the account has contracts, or live orders that could add some."""
        return self.net != 0 or self.open_buy_qty != 0 or self.open_sell_qty != 0

    def is_unsettled(self) -> bool:
        """Returns whether the next settlement has anything to pay or report."""
        return self.cost != 0 or self.bought != 0 or self.sold != 0

    def reducible_qty(self, is_buy: bool) -> int:
        """Returns how many contracts an order on the given side could close."""
        return max(-self.net if is_buy else self.net, 0)

    def could_open(self, is_buy: bool, qty: int = 0, reduce_only_qty: int = 0) -> bool:
        """Returns whether the orders on one side, with these further ones, could open a position.

        Reduce-only orders cannot do that alone, but they can fill first and leave the others to.
        """
        qty += self.open_buy_qty if is_buy else self.open_sell_qty
        reduce_only_qty += self.reduce_only_buy_qty if is_buy else self.reduce_only_sell_qty
        return qty > 0 and qty + reduce_only_qty > self.reducible_qty(is_buy)

    def add_open_qty(self, is_buy: bool, qty: int) -> None:
        """Adds `qty`, which may be negative, to the open quantity, and updates the margin."""
        if self.account.jobs:
            self.account.finish_jobs()
        margined_qty = self.worst_case_qty(is_buy, qty)
        if margined_qty != self.margined_qty:
            self._set_margined_qty(margined_qty)
        if is_buy:
            self.open_buy_qty += qty
        else:
            self.open_sell_qty += qty

    def add_spread_qty(self, is_buy: bool, qty: int, is_near: bool) -> None:
        """Does the same as `add_open_qty` for one leg of a spread order."""
        self.add_open_qty(is_buy, qty)
        if is_buy:
            self.spread_buy_qty += qty
            self.near_spread_buy_qty += qty if is_near else 0
        else:
            self.spread_sell_qty += qty
            self.near_spread_sell_qty += qty if is_near else 0

    def add_reduce_only_qty(self, is_buy: bool, qty: int) -> None:
        """Does the same for a reduce-only order, which adds no contracts that need margin."""
        self.update_margin()
        if is_buy:
            self.reduce_only_buy_qty += qty
        else:
            self.reduce_only_sell_qty += qty

    def update_margin(self) -> None:
        """Works the initial margin out again after the position has changed."""
        self.add_open_qty(True, 0)

    def update_margin_rate(self) -> None:
        """Takes over the margin of one contract from the valuation."""
        qty, margin = self.margined_qty, self.valuation.margin
        self._set_margined_qty(0)
        self._has_floating_margin = not margin.is_flat
        self.flat_margin = margin.rounded_up(1, 0) if margin.is_flat else 0
        self._set_margined_qty(qty)

    def _set_margined_qty(self, qty: int) -> None:
        account, before = self.account, self.margined_qty
        self.margined_qty = qty
        if not self._has_floating_margin:
            # Two products are faster in compiled code than one with a negative factor.
            account.flat_margin += self.flat_margin * qty - self.flat_margin * before
        elif qty and not before:
            account.floating_margins.append(self)
        elif before and not qty:
            account.floating_margins.remove(self)

    def set_spread_credit(self, root: str, credit_per_pair: int) -> None:
        """Sets the margin credit for each contract that another series of the product offsets."""
        if credit_per_pair or self._pairs is not None:
            self._pairs = self.account.spread_pairs.setdefault(root, SpreadPairs())
            self._credit_per_pair = credit_per_pair
            self.sync_account()

    def fill(self, is_buy: bool, qty: int, price: int, value: int, fee: int) -> int:
        """Records a fill at `value` per contract, and returns the change in open interest.

        A negative `qty` and `fee` reverse a fill. The caller must then update the margin.
        """
        if self.account.jobs:
            self.account.finish_jobs()
        was_long = max(self.net, 0)
        self.figures.add_fill(self.net if is_buy else -self.net, qty, price)
        self.figures.fees += fee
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

    def realized_and_unrealized(self) -> tuple[int, int]:
        """Splits the position's whole gain at its average price. See rules.md#position-figures."""
        unrealized = self.figures.unrealized_pnl(self.net, self.valuation)
        return self.figures.variation_margin + self.unrealized_pnl() - unrealized, unrealized

    def pay_funding(self, amount: int) -> None:
        """Adds funding to the balance, or deducts it if `amount` is negative."""
        self.figures.funding += amount
        self.account.funding += amount
        self.account.balance += amount

    def close_out(self) -> None:
        """Closes the position once it has been marked to the final settlement price."""
        self.net = 0
        self.cost = 0
        self.update_margin()
        self.sync_account()

    def mark_to_market(self, value: int) -> int:
        """Marks the position to `value` per contract, pays the variation margin and returns it."""
        variation_margin = self.valuation.size.pnl(self.net, self.cost, value)
        self.figures.variation_margin += variation_margin
        if not self.net:
            self.figures = PositionFigures()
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
            self.account.flat_margin -= self._pairs.update(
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
