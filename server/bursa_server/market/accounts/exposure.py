"""What a position would gain or lose if it were marked now: rules.md#open-profit."""

from bursa_protocol.valuation import unrealized_pnl


class Valuation:
    """One contract's value at its series' latest price.

    The series' positions share it, so a trade revalues them all by setting one number.
    """

    def __init__(self) -> None:
        self.value = 0


class Exposure:
    def __init__(self, valuation: Valuation) -> None:
        self.valuation = valuation
        self.net = 0
        # What `net` stands at in the books: carried value plus today's trades, signed.
        self.cost = 0

    def unrealized_pnl(self) -> int:
        return unrealized_pnl(self.net, self.cost, self.valuation.value)
