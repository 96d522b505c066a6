"""The oracle's reset of one account, or of those in a round. See rules.md#resetting-an-account."""

from tests.market.oracle_liquidation import Liquidation

SUCCESSOR = "exchange-reset"


class Resets(Liquidation):
    def reset(self, names, collateral=None):
        """Resets accounts, and returns each fill's quantity and price, by account and series."""
        for book in self.books():
            for order in [order for order in book.orders if order.account in names]:
                self.cancel(book, 0, order)
        fills = {}
        for name in names:
            fills |= self.make_flat(name)
            if collateral is not None:
                self.set_collateral(name, collateral)
        return fills

    def make_flat(self, name):
        fills = {(name, s.symbol): (abs(s.position(name)), s.mark) for s in self.held(name)}
        self.last_trade += len(fills)
        self.reset_after[name] = self.last_trade
        for series in self.series.values():
            series.carried[SUCCESSOR] += series.carried.pop(name, 0)
            series.carried_figures.pop(name, None)
            self.funded[series, name] = 0
            self.unbustable |= {each.number for each in series.trades if each.fills_of(name)}
            # The successor takes each trade off the account, at the price of that trade.
            for trade in [each for each in series.trades if each.bought_by(name)]:
                buyer, seller = [SUCCESSOR, name][:: 1 if trade.buyer == name else -1]
                terms = {"fees": (0, 0), "in_window": False, "sets_price": False}
                series.trades.append(trade._replace(buyer=buyer, seller=seller, **terms))
        profit = self.balances[name] - self.collateral.get(name, 0)
        self.balances[name] -= profit
        self.balances[SUCCESSOR] += profit
        return fills
