"""A position's margin and variation: rules.md#margin and rules.md#variation."""

from bursa_protocol.valuation import unrealized_pnl
from bursa_server.market.accounts.account import Account
from bursa_server.market.accounts.pairs import Pairs
from bursa_server.market.accounts.stake import Stake, Valuation


class Position(Stake):
    """One account's stake in one series."""

    def __init__(self, account: Account, margin: int, valuation: Valuation) -> None:
        super().__init__(valuation)
        self.account = account
        self.margin = margin
        # Contracts in live orders, but for reduce-only ones.
        self.buys = 0
        self.sells = 0
        self.requirement = 0
        self._is_among_stakes = False
        # In a product with a spread margin: the account's pairs, and the net that they count.
        self._pairs: Pairs | None = None
        self._paired = 0
        self._relief = 0
        # Since the last settlement.
        self.bought = 0
        self.sold = 0

    def exposure_with(self, buys: bool, qty: int) -> int:
        """The most contracts that it could come to hold, if `qty` more were live on one side."""
        long = self.net + self.buys
        short = self.sells - self.net
        if buys:
            long += qty
        else:
            short += qty
        return long if long > short else short

    def reducible(self, buys: bool) -> int:
        """The contracts that an order on that side would close."""
        return max(-self.net if buys else self.net, 0)

    def reserve(self, buys: bool, qty: int) -> None:
        """Counts `qty` more live contracts, or fewer if it is negative."""
        requirement = self.margin * self.exposure_with(buys, qty)
        self.account.requirement += requirement - self.requirement
        self.requirement = requirement
        if buys:
            self.buys += qty
        else:
            self.sells += qty

    def remargin(self) -> None:
        self.reserve(True, 0)

    def offset(self, root: str, relief: int) -> None:
        """Has each pair that it makes with the product's other series need `relief` less."""
        if relief or self._pairs is not None:
            self._pairs = self.account.pairs.setdefault(root, Pairs())
            self._relief = relief
            self.track()

    def fill(self, buys: bool, qty: int, value: int, fee: int) -> int:
        """Books a trade at `value` a contract. Returns the change in open interest.

        A negative `qty` and `fee` take one back. The caller then brings the margin up to date.
        """
        was_long = max(self.net, 0)
        if buys:
            self.net += qty
            self.cost += qty * value
            self.bought += qty
        else:
            self.net -= qty
            self.cost -= qty * value
            self.sold += qty
        self.track()
        self.account.fees += fee
        self.account.balance -= fee
        return max(self.net, 0) - was_long

    def close_out(self) -> None:
        """Follows the mark to the final price, which has paid all that it was worth."""
        self.net = 0
        self.cost = 0
        self.remargin()
        self.track()

    def mark(self, value: int) -> int:
        """Marks to `value` a contract, and returns the variation."""
        variation = unrealized_pnl(self.net, self.cost, value)
        self.cost = self.net * value
        self.bought = 0
        self.sold = 0
        self.account.add_variation(variation)
        self.track()
        return variation

    def track(self) -> None:
        """Follows any change to what it holds.

        It is among its account's stakes just while it can have an open profit.
        """
        if self._pairs is not None:
            self.account.requirement -= self._pairs.move(self._paired, self.net, self._relief)
            self._paired = self.net
        belongs = self.net != 0 or self.cost != 0
        if belongs == self._is_among_stakes:
            return
        self._is_among_stakes = belongs
        if belongs:
            self.account.stakes.append(self)
        else:
            self.account.stakes.remove(self)
