"""The margin credit for offsetting positions in one product. See rules.md#spread-margin."""


class SpreadPairs:
    """An account's long and short contracts in all series of one product."""

    def __init__(self) -> None:
        self.longs = 0
        self.shorts = 0
        # The amount by which the pairs reduce the account's initial margin.
        self.credit = 0

    def update(self, old_net: int, new_net: int, credit_per_pair: int) -> int:
        """Records that one position has changed, and returns how much the credit rose."""
        self.longs += max(new_net, 0) - max(old_net, 0)
        self.shorts += max(-new_net, 0) - max(-old_net, 0)
        before = self.credit
        self.credit = min(self.longs, self.shorts) * credit_per_pair
        return self.credit - before
