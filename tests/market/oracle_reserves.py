"""The oracle's check of an order that is priced through the mark price.

See rules.md#orders-through-the-mark-price.
"""

from dataclasses import replace
from fractions import Fraction
from math import ceil, inf

from tests.market.oracle_series import Series, to_cents
from tests.market.oracle_spreads import WithSpreads, clamp


class Reserves(WithSpreads):
    def books(self):
        return [*self.series.values(), *self.spreads.values()]

    def equity(self, account):
        return self.funds(account, counts_gains=True)

    def distance(self, book, order, price):
        """Returns how far through the mark price an order would be if it entered now."""
        if price is None and order.type == "unpriced":
            price = self.best_price(book, -order.side)
        elif price is None and (worst := self.protected(book, order)):
            price = worst if book.within(worst) else clamp(worst, book)
        if None in (price, book.mark):
            return 0
        return max(order.side * (price - book.mark), 0)

    def match(self, series, order):
        order.distance = self.distance(series, order, order.price)
        super().match(series, order)

    def arrive_in_spread(self, spread, order):
        order.distance = self.distance(spread, order, order.price)
        super().arrive_in_spread(spread, order)

    def reserve(self, book, order):
        return order.distance and to_cents(order.remaining * book.exact_value(order.distance))

    def reserves(self, account, without=None):
        own = [(book, o) for book in self.books() for o in book.orders if o.account == account]
        return sum(self.reserve(book, order) for book, order in own if order is not without)

    def initial_margin(self, account):
        return super().initial_margin(account) + self.reserves(account)

    def risk_faults(self, book, order, qty, price):
        is_short = self.is_short(self.shortfalls(book, order, qty, price), "an order")
        return {"margin": is_short, "position_limit": self.exceeds_position_limit(book, order, qty)}

    def fails_on_return(self, book, order, what):
        return self.is_short(self.shortfalls(book, order, order.qty, order.price, True), what)

    def is_short(self, shortfalls, what):
        rule = max(shortfalls, key=shortfalls.get, default=None)
        self.note(f"{rule}, to the cent", shortfalls.get(rule) in (0, 1))
        return self.note(f"margin stops {what}", shortfalls.get(rule, 0) > 0)

    def shortfalls(self, book, order, qty, price, returns=False):
        """Returns, for each check that applies to an order, how much money the account lacks."""
        name, is_new = order.account, order not in book.orders
        if name not in self.collateral or qty <= order.filled:
            return {}
        is_larger = is_new or qty > order.qty
        is_parked = order.state in ("waiting", "suspended") or (is_new and order.trigger)
        enters = returns or (not is_parked and (is_larger or price != order.price))
        held = self.reducible(book, order) if isinstance(book, Series) else 0
        new = replace(order, qty=min(qty, order.filled + held) if order.reduce_only else qty)
        new.distance = self.distance(book, order, price)
        reserve = self.reserve(book, order)
        more = self.reserve(book, new) - (0 if returns else reserve) if enters else 0
        others = self.reserves(name, without=order)

        def measure():
            contracts = sum(leg.exposure(name) for leg in self.of(book.root))
            return contracts, self.contracts_margin(name)

        contracts, margin = measure()
        new_contracts, new_margin = self.with_order(book, order, qty, measure)
        reduces = order.reduce_only or (held and new_contracts <= contracts)
        found = {}
        if not (reduces and new.remaining <= held) and (more > 0 or new_margin + more > margin):
            reserves = others + (0 if returns else reserve) + more
            rule = "margin with a reserve" if reserves else "margin"
            found[rule] = new_margin + reserves - self.funds(name)
        beside = [
            each
            for each in book.orders
            if (each.account, each.side) == (name, order.side) and each is not order
            if each.distance and not order.reduce_only
        ]
        if enters and reduces and (more > 0 or (beside and is_larger)):
            ahead = sum(each.remaining for each in beside if each.reduce_only)
            closing = self.closing_shortfalls(book, order, new, ahead)
            found |= {rule if more > 0 else "others' reserves": n for rule, n in closing.items()}
        return found

    def closing_shortfalls(self, series, order, new, ahead):
        name, qty = order.account, new.remaining
        loss = self.reserve(series, new) + self.reserves(name, without=order)
        if new.distance:
            price = series.mark + order.side * new.distance
            loss += to_cents(qty * series.per_contract(self.rate(series, name, "taker"), price))
        before = self.contracts_margin(name)
        after = min(before, max(self.margin_after(series, order, qty + n) for n in {0, ahead}))
        in_proportion = ceil(Fraction(loss * before, before - after)) if before > after else inf
        if not after:
            rule, needed = "loss of a closing order", loss
        elif in_proportion < loss + after:
            rule, needed = "share of the equity", in_proportion
        else:
            rule, needed = "margin of what is left", loss + after
        return {rule: needed - self.equity(name)} if loss else {}

    def margin_after(self, series, order, qty):
        """Returns the margin of the account's contracts if an order ended with a fill of `qty`."""
        orders, name = series.orders, order.account
        series.orders = [each for each in orders if each is not order]
        series.carried[name] += order.side * qty
        margin = self.contracts_margin(name)
        series.carried[name] -= order.side * qty
        series.orders = orders
        return margin
