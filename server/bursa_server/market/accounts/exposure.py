"""The part of a position that its account adds up. See rules.md#unrealized-pl."""

from bursa_protocol.valuation import unrealized_pnl


class Valuation:
    """The value of one contract at its series' mark price.

    All positions in the series share this object, so a trade revalues them by setting one number.
    """

    def __init__(self) -> None:
        self.value = 0


class Exposure:
    """A net position and its book value. `Account` holds these without importing its positions."""

    def __init__(self, valuation: Valuation, margin: int) -> None:
        self.valuation = valuation
        self.contract_margin = margin
        self.net = 0
        # The book value of `net`: its value at the last settlement, plus today's purchases, less
        # today's sales.
        self.cost = 0

    def unrealized_pnl(self) -> int:
        """Returns the variation margin that marking to market now would pay."""
        return unrealized_pnl(self.net, self.cost, self.valuation.value)
