"""An account's longs and shorts in one product, which offset each other: rules.md#spread-margin."""


class SpreadPairs:
    def __init__(self) -> None:
        self.longs = 0
        self.shorts = 0
        # What is taken off the account's requirement for them.
        self.credit = 0

    def update(self, was: int, net: int, relief_a_pair: int) -> int:
        """One position has gone from `was` to `net`. Returns the rise in relief."""
        self.longs += max(net, 0) - max(was, 0)
        self.shorts += max(-net, 0) - max(-was, 0)
        before = self.credit
        self.credit = min(self.longs, self.shorts) * relief_a_pair
        return self.credit - before
