"""The part of a position that its account adds up. See rules.md#unrealized-pl."""

from bursa_protocol.valuation import ContractSize, liquidation_price
from bursa_server.market.accounts.charges import Charge


class Valuation:
    """A series' mark price, and the terms that turn it into a contract's value and margin.

    All positions in the series share this object, so a trade revalues them by setting two numbers.
    """

    def __init__(self, symbol: str, size: ContractSize, margin: Charge) -> None:
        self.symbol = symbol
        self.size = size
        self.margin = margin
        self.maintenance = margin
        # The mark price, and one contract's value at it. Both are 0 while there is no such price.
        self.price = 0
        self.value = 0


class Exposure:
    """A net position and its book value. `Account` holds these without importing its positions."""

    def __init__(self, valuation: Valuation) -> None:
        self.valuation = valuation
        self.net = 0
        # The book value of `net`: its value at the last settlement, plus today's purchases, less
        # today's sales. It is in the parts of a cent that `valuation.size` counts.
        self.cost = 0
        # The contracts that need margin, which are the most that the live orders could leave.
        self.margined_qty = 0

    def unrealized_pnl(self) -> int:
        """Returns the variation margin that marking to market now would pay."""
        return self.valuation.size.pnl(self.net, self.cost, self.valuation.value)

    def price_after_loss(self, loss: int) -> int | None:
        """Returns the mark price at which the position has cost `loss` of excess equity."""
        valuation = self.valuation
        rate = valuation.maintenance.rate
        return liquidation_price(valuation.size, self.net, valuation.price, loss, rate)
