"""A position's margin and variation: rules.md#margin and rules.md#variation."""

from bursa_protocol.valuation import unrealized_pnl
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.exposure import Exposure, Valuation
from bursa_server.market.accounts.spread_pairs import SpreadPairs


class AccountPosition(Exposure):
    """One account's stake in one series."""

    def __init__(self, account: Account, margin: int, valuation: Valuation) -> None:
        super().__init__(valuation)
        self.account = account
        self.contract_margin = margin
        # Contracts in live orders, but for reduce-only ones.
        self.open_buy_qty = 0
        self.open_sell_qty = 0
        self.initial_margin = 0
        self._is_among_stakes = False
        # In a product with a spread margin: the account's pairs, and the net that they count.
        self._pairs: SpreadPairs | None = None
        self._paired = 0
        self._relief = 0
        # Since the last settlement.
        self.bought = 0
        self.sold = 0

    def worst_case_qty(self, is_buy: bool, qty: int) -> int:
        """The most contracts that it could come to hold, if `qty` more were live on one side."""
        long = self.net + self.open_buy_qty
        short = self.open_sell_qty - self.net
        if is_buy:
            long += qty
        else:
            short += qty
        return long if long > short else short

    def reducible_qty(self, is_buy: bool) -> int:
        """The contracts that an order on that side would close."""
        return max(-self.net if is_buy else self.net, 0)

    def add_open_qty(self, is_buy: bool, qty: int) -> None:
        """Counts `qty` more live contracts, or fewer if it is negative."""
        requirement = self.contract_margin * self.worst_case_qty(is_buy, qty)
        self.account.initial_margin += requirement - self.initial_margin
        self.initial_margin = requirement
        if is_buy:
            self.open_buy_qty += qty
        else:
            self.open_sell_qty += qty

    def update_margin(self) -> None:
        self.add_open_qty(True, 0)

    def set_spread_credit(self, root: str, relief: int) -> None:
        """Has each pair that it makes with the product's other series need `relief` less."""
        if relief or self._pairs is not None:
            self._pairs = self.account.spread_pairs.setdefault(root, SpreadPairs())
            self._relief = relief
            self.sync_account()

    def fill(self, is_buy: bool, qty: int, value: int, fee: int) -> int:
        """Books a trade at `value` a contract. Returns the change in open interest.

        A negative `qty` and `fee` take one back. The caller then brings the margin up to date.
        """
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
        """Follows the mark to the final price, which has paid all that it was worth."""
        self.net = 0
        self.cost = 0
        self.update_margin()
        self.sync_account()

    def mark_to_market(self, value: int) -> int:
        """Marks to `value` a contract, and returns the variation."""
        variation = unrealized_pnl(self.net, self.cost, value)
        self.cost = self.net * value
        self.bought = 0
        self.sold = 0
        self.account.pay_variation_margin(variation)
        self.sync_account()
        return variation

    def sync_account(self) -> None:
        """Follows any change to what it holds.

        It is among its account's stakes just while it can have an open profit.
        """
        if self._pairs is not None:
            self.account.initial_margin -= self._pairs.update(self._paired, self.net, self._relief)
            self._paired = self.net
        belongs = self.net != 0 or self.cost != 0
        if belongs == self._is_among_stakes:
            return
        self._is_among_stakes = belongs
        if belongs:
            self.account.exposures.append(self)
        else:
            self.account.exposures.remove(self)
