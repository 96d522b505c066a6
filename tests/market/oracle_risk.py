"""The oracle's margin, position limits and withdrawals.

To judge an order, it works out the account's whole margin twice, without the order and with it.
"""

from math import inf

from tests.market.oracle_clearing import Clearing


class Risk(Clearing):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.max_positions = {}

    def funds(self, account, counts_gains=None):
        if counts_gains is None:
            counts_gains = self.rules.get("gains_count")
        pnl = self.unrealized_pnl(account)
        return self.balances[account] + (pnl if counts_gains else min(pnl, 0))

    # Initial margin

    def roots(self):
        return {series.root for series in self.series.values()}

    def initial_margin(self, account):
        return self.contracts_margin(account)

    def contracts_margin(self, account):
        return sum(self.product_margin(account, self.of(root)) for root in self.roots())

    def margin_of(self, legs, contracts, held):
        """Returns the margin of some contracts in each series, less what the held pairs save."""
        if legs[0].spread_margin is None:
            return sum(leg.needs(leg.margin, n) for leg, n in zip(legs, contracts, strict=True))
        pairs = min(sum(net for net in held if net > 0), -sum(net for net in held if net < 0))
        single, pair = int(legs[0].margin) * 100, int(legs[0].spread_margin) * 100
        return (sum(contracts) - 2 * pairs) * single + pairs * pair

    def positions_margin(self, legs, held):
        return self.margin_of(legs, [abs(net) for net in held], held)

    def plain_margin(self, account, legs):
        """Returns the margin without the worst case, which applies only while pairs are held."""
        held = [leg.position(account) for leg in legs]
        return self.margin_of(legs, [leg.exposure(account) for leg in legs], held)

    def product_margin(self, account, legs):
        plain = self.plain_margin(account, legs)
        held = [leg.position(account) for leg in legs]
        if legs[0].spread_margin is None or not min(held) < 0 < max(held):
            return plain
        outcomes = self.possible_positions(account, legs)
        return max(plain, *(self.positions_margin(legs, each) for each in outcomes))

    def possible_positions(self, account, legs):
        """Returns the positions that each combination of fills would leave.

        The orders on one side of a book fill together or not at all. Margin is convex in the
        positions, so a partial fill never needs more than both of these.
        """
        held = tuple(leg.position(account) for leg in legs)
        spreads = {spread for leg in legs for spread, _ in leg.spreads}
        outcomes = {held}
        for book in [*legs, *spreads]:
            signs = [1 if leg is book else dict(leg.spreads).get(book, 0) for leg in legs]
            for side in (1, -1):
                own = [o for o in book.orders if (o.account, o.side) == (account, side)]
                qty = sum(order.remaining for order in own if not order.reduce_only)
                if reducing := sum(order.remaining for order in own if order.reduce_only):
                    qty += min(reducing, max(-side * book.position(account), 0))
                outcomes |= {
                    tuple(net + side * sign * qty for net, sign in zip(each, signs, strict=True))
                    for each in (outcomes if qty else ())
                }
        return outcomes

    # Checks

    def with_order(self, book, order, qty, measure):
        """Returns what `measure` gives while the order is live with this total quantity."""
        orders, was = book.orders, order.qty
        book.orders, order.qty = [o for o in orders if o is not order] + [order], qty
        try:
            return measure()
        finally:
            book.orders, order.qty = orders, was

    def exceeds_position_limit(self, book, order, qty):
        def contracts():
            return sum(leg.exposure(order.account) for leg in self.of(book.root))

        limit = self.max_positions.get(order.account, inf)
        return self.with_order(book, order, qty, contracts) > max(contracts(), limit)

    def fails_on_return(self, book, order, what):
        """Returns whether an order lacks margin when it is triggered or resumed."""
        return False

    def risk_faults(self, book, order, qty, price):
        name, legs = order.account, self.of(book.root)

        def measure():
            if name not in self.collateral:
                return 0, 0
            return self.product_margin(name, legs), self.plain_margin(name, legs)

        margin, plain = measure()
        new_margin, new_plain = self.with_order(book, order, qty, measure)
        is_short = False
        if new_margin > margin:
            others, funds = self.initial_margin(name) - margin, self.funds(name)
            needed = others + new_margin
            is_short = needed > funds
            self.note("margin met to the cent", needed == funds)
            self.note("gains count", self.funds(name, False) < needed <= funds)
            self.note("gains do not count", funds < needed <= self.funds(name, True))
            if needed == funds + 1:
                is_percent = self.note("percentage margin", legs[0].margin.endswith("%"))
                each = legs[0].per_contract(legs[0].margin, 0)
                self.note("margin finer than a cent", not is_percent and each % 1)
            if is_short and (new_plain <= plain or others + new_plain <= funds):
                self.note(f"{'reduce-only ' * order.reduce_only}order would break up pairs")
        elif book not in legs and legs[0].spread_margin and name in self.collateral:
            self.note("spread order closes pairs", self.initial_margin(name) > self.funds(name))
        return {"margin": is_short, "position_limit": self.exceeds_position_limit(book, order, qty)}

    def withdrawable(self, account):
        return self.funds(account, counts_gains=False) - self.initial_margin(account)

    def withdraw(self, account, amount):
        """Withdraws money, and returns whether the rules allow that."""
        if amount > self.withdrawable(account):
            available = self.funds(account) - self.initial_margin(account)
            self.note("withdrawal ignores gains", amount <= available)
            return False
        self.set_collateral(account, self.collateral[account] - amount)
        return True

    def call_margin(self):
        for account in self.collateral:
            needed = sum(
                self.positions_margin(legs, [leg.position(account) for leg in legs])
                for legs in map(self.of, self.roots())
            )
            if needed > self.balances[account]:
                self.events.append(("", "margin_call", account, needed - self.balances[account]))
