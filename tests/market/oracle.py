"""The oracle: a second market, written from the rules with only lists, sorts and full scans.

It is meant to be obviously correct, and it shares no code with the real market. Prices and money
are integers in the protocol's units. If an order could be rejected for several reasons, the oracle
gives all of them, because the rules do not say which comes first.

This file does requests and matching. Each of the oracle's classes extends the one before it:

    oracle_clearing.py      fees, variation margin, the insurance fund and the position figures
    oracle_risk.py          margin, position limits and withdrawals
    oracle.py               requests and matching
    oracle_day.py           the timetable and the daily settlement price
    oracle_life.py          listing, expiry and outside inputs
    oracle_spreads.py       calendar spreads
    oracle_reserves.py      the check of an order that is priced through the mark price
    oracle_funding.py       the funding of perpetual futures
    oracle_liquidation.py   liquidation and bankruptcy
    oracle_resets.py        the reset of an account
"""

import datetime as dt
from collections import Counter
from copy import copy
from dataclasses import replace
from itertools import count
from math import inf

from tests.market.oracle_risk import Risk

RANKING = ["client", "institution", "house", "staff", "insider"]
CALLS = ("pre_open", "pre_close", "reopening")
DAY = dt.timedelta(days=1)


class Oracle(Risk):
    def __init__(self, now, accounts, week, rules, protection, bounds):
        super().__init__(accounts, rules)
        self.now = now
        self.week = week
        self.validity = dt.timedelta(days=rules["validity_days"])
        self.protection = protection
        self.max_trades, self.max_waiting, self.max_auction_orders, max_search = bounds
        # The oracle does not count what a search examines, so it knows only the lowest limit, which
        # allows one search that reaches an order, and a limit too high to be reached.
        self.max_searches = 1 if max_search == 1 else inf
        self.searches = Counter()
        # The trades that each account's orders have taken in the current request or step. Each
        # account has its own user.
        self.trades_taken = Counter()
        self.queue_numbers = count(1)

    @property
    def today(self):
        is_eve = dt.time() < self.week.day_starts <= self.now.time()
        return self.now.date() + DAY * is_eve

    def begin_match_event(self):
        self.trades_taken.clear()
        self.searches.clear()

    def queue(self, series, side):
        resting = [o for o in series.orders if o.state == "resting" and o.side == side]
        return sorted(
            resting,
            key=lambda o: (-side * o.price, RANKING.index(self.types[o.account]), o.queue_number),
        )

    def reachable(self, series, side, price):
        return [o for o in self.queue(series, -side) if side * o.price <= side * price]

    def best_price(self, series, side):
        return next((order.price for order in self.queue(series, side)), None)

    # Requests

    def rejects(self, series, id, faults):
        reasons = {reason for reason, applies in faults.items() if applies}
        if reasons:
            self.emit(series, "rejected", id, reasons)
        return bool(reasons)

    def never_rests(self, order):
        may_rest = self.rules.get("reduce_only_rests") and order.type != "market"
        return order.tif in ("fok", "ioc") or (order.reduce_only and not may_rest)

    def is_beyond_band(self, book, side, price, what):
        is_beyond = price is not None and side * price > side * book.band_edge(side)
        return self.note(f"price band stops {what}", is_beyond)

    def is_outside(self, book, side, price, what):
        """Returns whether a price is outside the daily limits or the price band."""
        return not book.within(price) or self.is_beyond_band(book, side, price, what)

    def reducible(self, series, order):
        return max(-order.side * series.position(order.account), 0)

    def would_trade(self, series, order, price):
        live = order.post_only and series.phase == "continuous"
        best = self.best_price(series, -order.side)
        return bool(live and best) and order.side * best <= order.side * price

    def orders_of(self, account):
        return [o for each in self.series.values() for o in each.orders if o.account == account]

    def exceeds_auction_limit(self, series, order, price):
        others = [o for o in self.orders_of(order.account) if o is not order]
        crosses = series.phase in CALLS and price and self.reachable(series, order.side, price)
        return bool(crosses) and len(others) >= self.max_auction_orders

    def enter(self, series, order):
        trigger = order.trigger
        must_trade = not trigger and (
            order.type != "limit" or order.reduce_only or self.never_rests(order)
        )
        opposite = self.best_price(series, -order.side)
        banded = None if trigger else opposite if order.type == "unpriced" else order.price
        today = self.today
        waiting = [o for o in self.orders_of(order.account) if o.state == "waiting"]
        faults = {
            "open_orders": (
                len(waiting) >= self.max_waiting
                if trigger
                else self.exceeds_auction_limit(series, order, order.price)
            ),
            "phase": series.phase != "continuous" and (series.phase not in CALLS or must_trade),
            "quantity": not 1 <= order.qty <= series.max_qty or order.display == 0,
            "tick": any(price % series.tick(price) for price in (order.price, trigger) if price),
            "price_limit": (
                (order.price and not series.within(order.price))
                or self.is_beyond_band(series, order.side, banded, f"a new {order.type} order")
            ),
            "validity": order.tif == "gtd" and not today <= order.until <= today + self.validity,
            "no_liquidity": order.type != "limit" and not trigger and not opposite,
            "would_trade": not trigger and self.would_trade(series, order, order.price),
            "no_reference": series.reference is None,
            "no_position": order.reduce_only and not trigger and not self.reducible(series, order),
            "order_terms": order.post_only and self.never_rests(order),
            **self.risk_faults(series, order, order.qty, order.price),
        }
        if self.rejects(series, order.id, faults):
            return
        if order.type == "unpriced":
            order.price = opposite
        series.orders.append(order)
        self.pin(series)
        self.renew(order)
        self.emit(series, "accepted", order.id)
        if trigger:
            order.state, order.queue_number = "waiting", next(self.queue_numbers)
        else:
            self.arrive(series, order)

    def renew(self, order):
        order.changed_at = self.now
        if order.tif == "open":
            order.until = self.today + self.validity

    def apply_to_order(self, series, kind, id, order_id, *fields, label=""):
        """Changes an order. A request that succeeds gives it `label`, unless that is empty."""
        order = next((o for o in series.orders if o.id == order_id), None)
        if self.rejects(series, id, {"unknown_order": order is None}):
            return
        former, order.label = order.label, label or order.label
        getattr(self, kind)(series, id, order, *fields)
        if self.events[-1][1] == "rejected":
            order.label = former
            self.note("rejected change keeps the label", label)
        else:
            self.note(f"relabelled by {kind}", label)

    def cancel(self, series, id, order):
        series.orders.remove(order)
        self.emit(series, "cancelled", order.id, order.label, order.remaining)

    def suspend(self, series, id, order):
        if not self.rejects(series, id, {"order_state": order.state != "resting"}):
            self.mark_suspended(series, order)

    def mark_suspended(self, series, order):
        order.state = "suspended"
        self.emit(series, "suspended", order.id, order.label)

    def resume(self, series, id, order):
        faults = {
            "order_state": order.state != "suspended",
            "phase": series.phase != "continuous"
            and (series.phase not in CALLS or order.reduce_only),
            "price_limit": order.price
            and self.is_outside(series, order.side, order.price, "a resumption"),
            "no_position": order.reduce_only and not self.reducible(series, order),
            "would_trade": self.would_trade(series, order, order.price),
            "open_orders": self.exceeds_auction_limit(series, order, order.price),
            "margin": order.state == "suspended"
            and self.fails_on_return(series, order, "a resumption"),
        }
        if not self.rejects(series, id, faults):
            order.changed_at = self.now
            self.emit(series, "resumed", order.id, order.label)
            self.arrive(series, order)

    def amend(self, series, id, order, qty, price, stop, touch):
        qty = order.qty if qty is None else qty
        moves = price not in (None, order.price)
        is_closed = series.phase not in ("continuous", *CALLS)
        if not is_closed and qty <= order.filled:
            self.cancel(series, id, order)
            return
        faults = {
            "phase": is_closed,
            "quantity": qty > series.max_qty,
            "open_orders": (
                moves
                and order.state == "resting"
                and self.exceeds_auction_limit(series, order, price)
            ),
            "order_state": (stop or touch) and order.state != "waiting",
            "order_terms": (
                (moves and order.price is None)
                or (stop and not order.stop)
                or (touch and not order.touch)
            ),
            "tick": any(
                each % series.tick(each) for each in (moves and price, stop, touch) if each
            ),
            "price_limit": moves
            and (
                not series.within(price)
                if order.state == "waiting"
                else self.is_outside(series, order.side, price, "an amendment")
            ),
            "would_trade": (
                moves and order.state == "resting" and self.would_trade(series, order, price)
            ),
            **self.risk_faults(series, order, qty, price or order.price),
        }
        if self.rejects(series, id, faults):
            return
        triggers = (stop or order.stop, touch or order.touch)
        loses_priority = moves or qty > order.qty or triggers != (order.stop, order.touch)
        order.stop, order.touch = triggers
        order.qty, order.price = qty, price or order.price
        order.displayed = min(order.displayed, order.remaining)
        self.renew(order)
        self.emit(series, "amended", order.id, order.label, order.remaining)
        self.note("reduce-only order amended", order.reduce_only and order.state == "resting")
        if loses_priority and order.state == "resting":
            self.arrive(series, order)
        elif loses_priority:
            order.queue_number = next(self.queue_numbers)

    # Matching

    def arrive(self, series, order):
        self.match(series, order)
        self.enter_triggered()

    def enter_triggered(self):
        while due := [
            (s, o) for s in self.series.values() for o in s.orders if o.state == "triggered"
        ]:
            series, order = min(due, key=lambda each: each[1].queue_number)
            self.emit(series, "triggered", order.id, order.label)
            outside = order.price and not series.within(order.price)
            what = "a triggered order"
            is_beyond = self.is_beyond_band(series, order.side, order.price, what)
            if is_beyond or self.fails_on_return(series, order, what):
                self.cancel(series, 0, order)
            elif outside and not self.never_rests(order):
                self.mark_suspended(series, order)
            elif outside or self.would_trade(series, order, order.price):
                self.cancel(series, 0, order)
            else:
                self.match(series, order)

    def match(self, series, order):
        order.state = "incoming"
        limit = order.price or self.protected(series, order)
        filled = order.filled
        trades = series.phase == "continuous" and limit
        max_qty = min(order.remaining, self.reducible(series, order) if order.reduce_only else inf)
        if trades and (order.tif != "fok" or self.can_fill(series, order, limit, max_qty)):
            self.sweep(series, order, limit, max_qty)
        if order not in series.orders:
            return
        # A trade with its own account counts, although it leaves the position as it was.
        is_used_up = order.reduce_only and order.filled - filled == max_qty
        if (
            is_used_up
            or self.never_rests(order)
            or (order.price is None and order.filled == filled)
        ):
            self.cancel(series, 0, order)
            return
        if order.price is None:
            order.price = series.last
            self.emit(series, "converted", order.id, order.label, order.price)
        self.rest(order)
        if self.note("reduce-only order rests", order.reduce_only):
            self.cut_to_fit(series, [order.account], "on arrival")

    def rest(self, order):
        order.state, order.queue_number = "resting", next(self.queue_numbers)
        order.refill()

    def protected(self, series, order):
        price = self.best_price(series, -order.side)
        if price is None:
            return None
        for _ in range(self.protection):
            price += series.tick(price + 1) if order.side == 1 else -series.tick(price)
        edge = series.band_edge(order.side)
        if order.side * price <= order.side * edge:
            return price
        reached = [self.reachable(series, order.side, each) for each in (edge, price)]
        is_stopped = sum(o.remaining for o in reached[0]) < order.remaining
        self.note("price band stops a market order", is_stopped and reached[0] != reached[1])
        return edge

    def can_fill(self, series, order, limit, max_qty):
        """Returns whether the order fills completely, both with and without reduce-only orders."""
        if max_qty < order.remaining or self.searches[order.account] == self.max_searches:
            return False
        self.searches[order.account] += bool(self.reachable(series, order.side, limit))
        counted = [o for o in series.orders if o is order or not o.reduce_only]
        return self.would_fill(series, series.orders, order, limit) and not self.note(
            "fok does not count reduce-only orders",
            not self.would_fill(series, counted, order, limit),
        )

    def would_fill(self, series, orders, order, limit):
        """Matches the order in a copy of the series that has only these orders."""
        trial = copy(self)
        trial.events, trial.decided, trial.balances = [], Counter(), Counter()
        trial.trades_taken = self.trades_taken.copy()
        copies = {each: replace(each) for each in orders}
        book = replace(series, orders=list(copies.values()), trades=list(series.trades))
        Oracle.sweep(trial, book, copies[order], limit, order.remaining)
        return copies[order].remaining == 0

    def prevents_self_trade(self, book, order, resting):
        """Cancels one of two orders of the same account if it must, and returns whether it did."""
        forced = self.rules.get("self_trade_prevention", "allow")
        choice = forced if order.stp == "allow" else order.stp
        if resting.account != order.account or choice == "allow":
            return False
        self.note(f"forced {choice}", order.stp == "allow")
        self.note("own self-trade prevention comes first", forced not in ("allow", choice))
        self.cancel(book, 0, order if choice == "cancel_incoming" else resting)
        return True

    def sweep(self, series, order, limit, max_qty):
        while (
            max_qty
            and order in series.orders
            and (others := self.reachable(series, order.side, limit))
        ):
            resting = others[0]
            if self.prevents_self_trade(series, order, resting):
                continue
            if self.trades_taken[order.account] == self.max_trades:
                self.cancel(series, 0, order)
                return
            self.trades_taken[order.account] += 1
            qty = min(max_qty, resting.displayed)
            max_qty -= qty
            self.take(series, order, resting, qty)

    def take(self, series, order, resting, qty):
        buy, sell = [order, resting][:: order.side]
        self.trade(series, buy, sell, qty, resting.price, order)
        self.trigger(series, resting.price)
        self.use_up(resting, qty)
        self.note("fok trades with a reduce-only order", order.tif == "fok" and resting.reduce_only)
        self.cut_to_fit(series, [buy.account, sell.account], "after a fill")

    def use_up(self, resting, qty):
        resting.displayed -= qty
        if not resting.displayed:
            self.rest(resting)

    def trade(self, series, buy, sell, qty, price, taker=None):
        for order in (buy, sell):
            order.prices += (price,) * qty
            order.filled += qty
            if not order.remaining:
                series.orders.remove(order)
        self.record_trade(series, buy, sell, qty, price, taker)

    def trigger(self, series, price):
        for order in series.orders:
            stopped = order.stop and order.side * (price - order.stop) >= 0
            touched = order.touch and order.side * (price - order.touch) <= 0
            if order.state == "waiting" and (stopped or touched):
                order.state = "triggered"

    # Resting reduce-only orders

    def resting_reduce_only(self, series):
        """Returns them with the newest first."""
        resting = [o for o in series.orders if o.reduce_only and o.state == "resting"]
        return sorted(resting, key=lambda order: -order.queue_number)

    def cut_to_fit(self, series, accounts, when):
        for account in accounts:
            own = [o for o in self.resting_reduce_only(series) if o.account == account]
            for order in own:
                total = sum(o.remaining for o in own if o.side == order.side and o in series.orders)
                excess = total - self.reducible(series, order)
                if self.note(f"reduce-only order cancelled {when}", excess >= order.remaining):
                    self.cancel(series, 0, order)
                elif self.note(f"reduce-only order cut {when}", excess > 0):
                    order.qty -= excess
                    self.note("reduce-only iceberg cut", order.display)
                    order.displayed = min(order.displayed, order.remaining)
                    self.emit(series, "amended", order.id, order.label, order.remaining)

    def stop_trading(self, series, why):
        for order in self.resting_reduce_only(series):
            self.note(f"reduce-only order cancelled by {why}")
            self.cancel(series, 0, order)

    # Auctions

    def indicative(self, series):
        """Returns the price, volume and surplus that an auction would have, or None."""
        bids, asks = self.queue(series, 1), self.queue(series, -1)
        rows = []
        for price in {order.price for order in bids + asks}:
            demand = sum(order.remaining for order in bids if order.price >= price)
            supply = sum(order.remaining for order in asks if order.price <= price)
            rows.append((price, min(demand, supply), demand - supply))
        rows = [row for row in rows if row[1] == max(row[1] for row in rows) > 0]
        rows = [row for row in rows if abs(row[2]) == min(abs(row[2]) for row in rows)]
        if not rows:
            return None
        if all(row[2] > 0 for row in rows):
            return max(rows)
        if all(row[2] < 0 for row in rows):
            return min(rows)
        anchor = series.last or series.reference
        return min(rows, key=lambda row: (abs(row[0] - anchor), -row[0]))

    def auction(self, series):
        found = self.indicative(series)
        if found is None:
            return None
        price = found[0]
        while (buys := self.reachable(series, -1, price)) and (
            sells := self.reachable(series, 1, price)
        ):
            self.trade(series, buys[0], sells[0], min(buys[0].remaining, sells[0].remaining), price)
            buys[0].refill()
            sells[0].refill()
        return price

    def start_trading(self, series):
        if series.phase == "continuous" and (price := self.auction(series)):
            self.trigger(series, price)
            self.enter_triggered()

    # The operator

    def enforce_limits(self, series):
        for order in self.queue(series, 1) + self.queue(series, -1):
            if series.stage != "closed" and not series.within(order.price):
                self.mark_suspended(series, order)

    def trades_to_bust(self, series, number):
        return [(series, number)]

    def bust(self, series, number):
        """Busts a trade, and returns whether the rules allow that."""
        wanted = self.trades_to_bust(series, number)
        found = [(leg, trade) for leg, n in wanted for trade in leg.trades if trade.number == n]
        if len(found) < len(wanted) or any(leg.stage in ("closed", "expired") for leg, _ in found):
            return False
        for leg, trade in found:
            self.undo_trade(leg, trade)
            self.cut_to_fit(leg, [trade.buyer, trade.seller], "after a bust")
        return True

    def halt(self, series):
        series.halted, series.reopens = True, None
        self.stop_trading(series, "a halt")

    def reopen(self, series, seconds):
        series.halted = False
        if series.stage == "continuous":
            series.reopens = self.now + dt.timedelta(seconds=seconds)
