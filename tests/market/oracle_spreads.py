"""The oracle's calendar spreads. It lists every implied order and then picks the best one."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import ceil, floor, inf
from typing import NamedTuple

from tests.market.oracle_life import LifeCycle
from tests.market.oracle_series import Series

ROOT = "BFX"
HIGHEST = 10**13


@dataclass(eq=False)
class Spread:
    symbol: str
    near: Series
    far: Series
    orders: list = field(default_factory=list)
    root = ROOT

    @property
    def one(self):
        return self.near.one

    @property
    def mark(self):
        return self.near.mark and self.far.mark and self.near.mark - self.far.mark

    def exact_value(self, price):
        return self.near.exact_value(price)

    def tick(self, price):
        return self.near.tick(price)

    def band_edge(self, side):
        return self.near.band_edge(side) - self.far.band_edge(-side)

    @property
    def is_open(self):
        return self.near.phase == self.far.phase == "continuous"

    def within(self, price):
        (near_low, near_high), (far_low, far_high) = limits(self.near), limits(self.far)
        has_prices = near_low <= near_high and far_low <= far_high
        return has_prices and near_low - far_high <= price <= near_high - far_low


class Implied(NamedTuple):
    price: int
    spread: Spread
    # The two resting orders, by their books.
    orders: dict

    @property
    def qty(self):
        return min(order.displayed for order in self.orders.values())


def limits(series):
    if series.reference is None or (width := series.limit_width) == inf:
        return series.tick(0), HIGHEST
    low, high = series.reference - width, series.reference + width
    return series.rounded(low, ceil), series.rounded(high, floor)


def clamp(price, series):
    low, high = limits(series)
    return min(max(price, low), high)


class WithSpreads(LifeCycle):
    def __init__(self, *arguments):
        self.spreads = {}
        # By the number of either trade of a spread match: both trades, as (series, number).
        self.matches = {}
        super().__init__(*arguments)

    # Listing, and following the legs

    def sync_spreads(self):
        for spread in self.spreads.values():
            for order in list(spread.orders):
                if not spread.is_open or not spread.within(order.price):
                    self.cancel(spread, 0, order)
        legs = sorted(self.of(ROOT), key=lambda series: series.last_day)
        listed = [Spread(f"{a.symbol}-{b.symbol}", a, b) for a, b in pairwise(legs)]
        self.spreads = {each.symbol: self.spreads.get(each.symbol, each) for each in listed}
        for leg in legs:
            own = [each for each in self.spreads.values() if leg in (each.near, each.far)]
            leg.spreads = tuple((each, 1 if leg is each.near else -1) for each in own)

    def step(self, series, begins, ends):
        before = series.phase
        super().step(series, begins, ends)
        if series.phase != before or ends == self.week.day_starts:
            self.sync_spreads()

    def begin_day(self):
        if self.day != self.today:
            super().begin_day()
            self.sync_spreads()

    def orders_of(self, account):
        own = [o for each in self.spreads.values() for o in each.orders if o.account == account]
        return super().orders_of(account) + own

    def trades_to_bust(self, series, number):
        return self.matches.get(number, [(series, number)])

    # Requests

    def spread_faults(self, spread, order, qty, price):
        is_new = order not in spread.orders or price != order.price
        return {
            "quantity": not 1 <= qty <= spread.near.max_qty,
            "tick": price % spread.tick(price),
            "price_limit": is_new and self.is_outside(spread, order.side, price, "a spread order"),
            **self.risk_faults(spread, order, qty, price),
        }

    def enter_spread(self, spread, order):
        extras = (order.display, order.stop, order.post_only, order.reduce_only)
        faults = self.spread_faults(spread, order, order.qty, order.price) | {
            "order_terms": any(extras) or order.tif not in ("day", "ioc"),
            "phase": not spread.is_open,
            "no_reference": None in (spread.near.reference, spread.far.reference),
        }
        if not self.rejects(spread, order.id, faults):
            spread.orders.append(order)
            self.pin(spread.near)
            self.pin(spread.far)
            self.emit(spread, "accepted", order.id)
            self.arrive_in_spread(spread, order)

    def amend_spread(self, spread, id, order, qty, price):
        qty, price = order.qty if qty is None else qty, order.price if price is None else price
        if qty <= order.filled:
            self.cancel(spread, id, order)
        elif not self.rejects(spread, id, self.spread_faults(spread, order, qty, price)):
            loses_priority = price != order.price or qty > order.qty
            order.qty, order.price = qty, price
            order.refill()
            self.emit(spread, "amended", order.id, order.label, order.remaining)
            if loses_priority:
                self.arrive_in_spread(spread, order)

    def refuse(self, spread, id, order):
        self.rejects(spread, id, {"order_terms": True})

    def arrive_in_spread(self, spread, order):
        order.state = "incoming"
        self.sweep(spread, order, order.price, order.remaining)
        if order in spread.orders and order.tif == "ioc":
            self.cancel(spread, 0, order)
        elif order in spread.orders:
            self.rest(order)
        self.enter_triggered()

    # Matching

    def implied(self, book, side):
        """Returns the implied orders on one side, by price and then by the spread's expiry."""
        found = []
        for spread in self.spreads.values():
            near, far = spread.near, spread.far
            if book is spread:
                sides, price = {near: side, far: -side}, lambda near, far: near - far
            elif book is near:
                sides, price = {spread: side, far: side}, lambda spread, far: spread + far
            elif book is far:
                sides, price = {spread: -side, near: side}, lambda spread, near: near - spread
            else:
                continue
            queues = {each: self.queue(each, its_side) for each, its_side in sides.items()}
            if spread.is_open and all(queues.values()):
                orders = {each: queue[0] for each, queue in queues.items()}
                exact = price(*(order.price for order in orders.values()))
                held = exact if book is spread else clamp(exact, book)
                if side * held <= side * exact and (book is spread or book.within(held)):
                    found.append(Implied(held, spread, orders))
        return sorted(found, key=lambda each: -side * each.price)

    def quote_of(self, book):
        quote = ()
        for side in (1, -1):
            found = self.implied(book, side)
            best = [each for each in found if each.price == found[0].price]
            quote += (best[0].price if best else None, sum(each.qty for each in best))
        return quote

    def best_price(self, series, side):
        prices = [each.price for each in self.queue(series, side) + self.implied(series, side)]
        return max(prices, key=lambda price: side * price, default=None)

    def sweep(self, book, order, limit, max_qty):
        side, name = order.side, order.account
        is_sure = (
            order.tif != "fok" or 2 * order.remaining <= self.max_trades - self.trades_taken[name]
        )
        while max_qty and order in book.orders:
            others = self.queue(book, -side) + (self.implied(book, -side) if is_sure else [])
            others = [each for each in others if side * each.price <= side * limit]
            if not others:
                return
            best = min(others, key=lambda each: side * each.price)
            is_real = not isinstance(best, Implied)
            if is_real and self.prevents_self_trade(book, order, best):
                continue
            trades = 1 if is_real and isinstance(book, Series) else 2
            if self.trades_taken[name] + trades > self.max_trades:
                self.cancel(book, 0, order)
                return
            self.trades_taken[name] += trades
            qty = min(max_qty, best.displayed if is_real else best.qty)
            max_qty -= qty
            if not is_real:
                self.match_implied(book, order, best, qty)
            elif isinstance(book, Spread):
                self.match_spreads(book, order, best, qty)
                self.use_up(best, qty)
            else:
                self.take(book, order, best, qty)

    def match_implied(self, book, incoming, implied, qty):
        spread, orders = implied.spread, implied.orders | {book: incoming}
        legs = (spread.near, spread.far)
        prices = [implied.price if leg is book else orders[leg].price for leg in legs]
        others = [orders[leg] for leg in legs]
        self.book_match(spread, orders[spread], others, prices, qty, incoming)
        for leg, price in zip(legs, prices, strict=True):
            self.trigger(leg, price)
        for resting in implied.orders.values():
            self.use_up(resting, qty)
        for leg, sign, other in zip(legs, (1, -1), others, strict=True):
            pair = [orders[spread].account, other.account][:: orders[spread].side * sign]
            self.cut_to_fit(leg, pair, "after a spread's fill")

    def match_spreads(self, spread, incoming, resting, qty):
        near = clamp(spread.near.last or spread.near.rounded(spread.near.reference), spread.near)
        far = near - resting.price
        if not limits(spread.far)[0] <= far <= limits(spread.far)[1]:
            far = clamp(far, spread.far)
            near = far + resting.price
        self.book_match(spread, incoming, [resting, resting], [near, far], qty, incoming)
        for leg, sign in ((spread.near, 1), (spread.far, -1)):
            pair = [incoming.account, resting.account][:: incoming.side * sign]
            self.cut_to_fit(leg, pair, "after a spread's fill")

    def book_match(self, spread, order, others, prices, qty, incoming):
        legs, price = (spread.near, spread.far), prices[0] - prices[1]
        in_spread = [each for each in (order, others[0]) if each in spread.orders]
        is_implied = len(in_spread) == 1
        for each in in_spread:
            each.filled += qty
            each.prices += (price,) * qty
        for leg, sign, other, leg_price in zip(legs, (1, -1), others, prices, strict=True):
            assert limits(leg)[0] <= leg_price <= limits(leg)[1]
            if other not in in_spread:
                other.filled += qty
                other.prices += (leg_price,) * qty
            buy, sell = [order, other][:: order.side * sign]
            self.record_trade(leg, buy, sell, qty, leg_price, incoming, is_implied, in_spread)
        for each in in_spread:
            self.emit(spread, "spread", each.id, qty, each.remaining, price, *prices, each.average)
        trades = [(spread.near, self.last_trade - 1), (spread.far, self.last_trade)]
        self.matches |= {number: trades for _, number in trades}
        for book in (spread, *legs):
            book.orders[:] = [each for each in book.orders if each.remaining]
