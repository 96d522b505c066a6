"""The oracle's close-only accounts. See rules.md#close-only-accounts."""

from tests.market.oracle_resets import Resets


class CloseOnly(Resets):
    close_only = frozenset()

    def could_open(self, series, account):
        """Returns whether a position opens if the reduce-only orders fill, and then the rest."""
        for side in (1, -1):
            own = [
                order
                for book, sign in [(series, 1), *series.spreads]
                for order in book.orders
                if order.account == account and order.side * sign == side
            ]
            held = max(-side * series.position(account), 0)
            held = max(held - sum(order.remaining for order in own if order.reduce_only), 0)
            if sum(order.remaining for order in own if not order.reduce_only) > held:
                return True
        return False

    def exceeds_position_limit(self, book, order, qty):
        def opens():
            return any(self.could_open(series, order.account) for series in self.series.values())

        if order.account in self.close_only:
            is_refused = self.with_order(book, order, qty, opens)
            self.note("close-only order " + ("refused" if is_refused else "allowed"))
            if is_refused:
                return True
        return super().exceeds_position_limit(book, order, qty)

    def cancel_opening_orders(self):
        for name in self.close_only:
            legs = [series for series in self.series.values() if self.could_open(series, name)]
            for book in dict.fromkeys([*legs, *(each for leg in legs for each, _ in leg.spreads)]):
                for order in [order for order in book.orders if order.account == name]:
                    self.cancel(book, 0, order)

    def bust(self, series, number):
        is_allowed = super().bust(series, number)
        self.cancel_opening_orders()
        return is_allowed

    def cut_to_fit(self, series, accounts, why):
        super().cut_to_fit(series, accounts, why)
        if why == "by deleveraging":
            self.cancel_opening_orders()
