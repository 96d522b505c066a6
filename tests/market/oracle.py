"""The oracle: a second market, written from the rules with only lists, sorts and full scans.

It is meant to be obviously correct, and it shares no code with the real market. Prices and money
are integers in the protocol's units. If an order could be rejected for several reasons, the oracle
gives all of them, because the rules do not say which comes first.

This file does matching and clearing. `oracle_life.py` adds listing, expiry and outside inputs, and
`oracle_spreads.py` adds spreads.
"""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from math import floor, inf
from typing import NamedTuple

RANKING = ["client", "institution", "house", "staff", "insider"]
CALLS = ("pre_open", "pre_close", "reopening")
DAY = dt.timedelta(days=1)


def half_up(value):
    return floor(value + Fraction(1, 2))


class Hours(NamedTuple):
    pre_open: dt.time | None = dt.time(9, 30)
    open: dt.time = dt.time(10)
    pre_close: dt.time | None = dt.time(16, 15)
    close: dt.time = dt.time(16, 30)
    last_day_close: dt.time = dt.time(12)
    settlement_window: tuple | None = None


class Week(NamedTuple):
    holidays: frozenset = frozenset()
    weekends: bool = False
    day_starts: dt.time = dt.time()
    last_close: dt.time = dt.time(16, 45)


@dataclass(eq=False)
class Order:
    id: int
    account: str
    side: int  # 1 buys, -1 sells
    qty: int
    price: int | None = None
    type: str = "limit"
    tif: str = "day"
    until: dt.date | None = None
    display: int | None = None
    stop: int | None = None
    touch: int | None = None
    post_only: bool = False
    stp: str = "allow"
    label: str = ""
    reduce_only: bool = False
    state: str = "incoming"
    filled: int = 0
    prices: tuple = ()
    displayed: int = 0
    queue_number: int = 0
    changed_at: dt.datetime | None = None

    @property
    def remaining(self):
        return self.qty - self.filled

    @property
    def never_rests(self):
        return self.tif in ("fok", "ioc") or self.reduce_only

    def refill(self):
        self.displayed = min(self.remaining, self.display or inf)


@dataclass(eq=False)
class Series:
    root: str
    final: str
    multiplier: Fraction
    bands: list
    percent: int | None
    margin: int
    points: int | None = None
    hours: Hours = field(default_factory=Hours)
    last_trades: int = 5
    symbol: str = ""
    last_day: dt.date | None = None
    reference: int | None = None
    settlement: int | None = None
    # A contract's value when its holders were last marked.
    marked_at: int = 0
    new: bool = True
    closed_today: bool = False
    pinned: int | None = None
    # The side and price of each standing order at a close that used the theoretical price.
    closing_quotes: list | None = None
    # What the operator has set: a reference price, and two pairs of (price, is forced).
    manual_reference: int | None = None
    manual_daily: tuple | None = None
    manual_final: tuple | None = None
    # Each corporate action, as (last day on the old terms, ratio).
    ratios: tuple = ()
    final_price: int | None = None
    final_until: dt.date | None = None
    stage: str = "closed"
    halted: bool = False
    reopens: dt.datetime | None = None
    limits_today: Fraction | float | None = None
    orders: list = field(default_factory=list)
    trades: list = field(default_factory=list)
    numbers: list = field(default_factory=list)
    # Whether the settlement window is open now, and the numbers of the trades made while it was.
    in_window: bool = False
    windowed: frozenset = frozenset()
    carried: Counter = field(default_factory=Counter)
    # The numbers of the trades that set no price, and the spreads of which this series is a leg,
    # each with 1 for the near leg or -1 for the far leg.
    unpriced: frozenset = frozenset()
    spreads: tuple = ()

    @property
    def priced(self):
        numbered = zip(self.numbers, self.trades, strict=True)
        return {number: trade for number, trade in numbered if number not in self.unpriced}

    @property
    def last(self):
        return next((trade[3] for trade in reversed(self.priced.values())), None)

    @property
    def phase(self):
        if self.stage in ("closed", "expired"):
            return self.stage
        if self.halted:
            return "halted"
        return "reopening" if self.reopens and self.stage == "continuous" else self.stage

    def tick(self, price):
        return next(tick for top, tick in self.bands if price <= top)

    def rounded(self, value):
        return half_up(Fraction(value) / self.tick(value)) * self.tick(value)

    def within(self, price):
        if self.reference is None:
            return True
        percent = self.limits_today or self.percent
        width = self.reference * percent / Fraction(100) if percent else self.points
        return abs(price - self.reference) <= width

    def value(self, price):
        return half_up(price * self.multiplier / 100)

    def position(self, account):
        today = [qty * ((b == account) - (s == account)) for b, s, qty, _ in self.trades]
        return self.carried[account] + sum(today)

    def variation(self, account, price):
        value = self.value(price)
        amount = self.carried[account] * (value - self.marked_at)
        for buyer, seller, qty, traded_at in self.trades:
            signed = qty * ((buyer == account) - (seller == account))
            amount += signed * (value - self.value(traded_at))
        return amount

    def exposure(self, account, side=0, more=0, orders=True):
        live = Counter({side: more})
        for book, sign in [(self, 1), *self.spreads]:
            for order in book.orders:
                if orders and order.account == account and not order.reduce_only:
                    live[order.side * sign] += order.remaining
        held = self.position(account)
        return max(abs(held + live[1]), abs(held - live[-1]))


class Oracle:
    def __init__(self, now, accounts, week, fee, validity_days, protection, bounds):
        self.now = now
        self.series = {}
        self.last_trade = 0
        self.max_positions = {}
        self.types = {name: kind for name, (kind, _) in accounts.items()}
        self.margined = {name for name, (_, money) in accounts.items() if money is not None}
        self.balances = {name: money or 0 for name, (_, money) in accounts.items()}
        self.week = week
        self.fee = fee
        self.validity = dt.timedelta(days=validity_days)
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
        self.events = []

    @property
    def today(self):
        is_eve = dt.time() < self.week.day_starts <= self.now.time()
        return self.now.date() + DAY * is_eve

    def begin_match_event(self):
        self.trades_taken.clear()
        self.searches.clear()

    def emit(self, series, *event):
        self.events.append((series.symbol, *event))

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

    def initial_margin(self, account, orders=True):
        return sum(s.margin * s.exposure(account, orders=orders) for s in self.series.values())

    def unrealized_pnl(self, account):
        return sum(
            s.variation(account, s.last or s.settlement or s.reference or 0)
            for s in self.series.values()
        )

    # Requests

    def rejects(self, series, id, faults):
        reasons = {reason for reason, applies in faults.items() if applies}
        if reasons:
            self.emit(series, "rejected", id, reasons)
        return bool(reasons)

    def risk_faults(self, series, order, qty):
        name = order.account
        rise = series.exposure(name, order.side, qty) - series.exposure(name)
        if rise <= 0 or order.reduce_only:
            return {}
        funds = self.balances[name] + min(self.unrealized_pnl(name), 0)
        contracts = sum(s.exposure(name) for s in self.series.values() if s.root == series.root)
        return {
            "margin": name in self.margined
            and self.flat_margin(name) + rise * series.margin > funds,
            "position_limit": contracts + rise > self.max_positions.get(name, inf),
        }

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
        trigger = order.stop or order.touch
        must_trade = not trigger and (order.type != "limit" or order.never_rests)
        opposite = self.best_price(series, -order.side)
        today = self.today
        waiting = [o for o in self.orders_of(order.account) if o.state == "waiting"]
        faults = {
            "open_orders": (
                len(waiting) >= self.max_waiting
                if trigger
                else self.exceeds_auction_limit(series, order, order.price)
            ),
            "phase": series.phase != "continuous" and (series.phase not in CALLS or must_trade),
            "quantity": not 1 <= order.qty <= 200 or order.display == 0,
            "tick": any(price % series.tick(price) for price in (order.price, trigger) if price),
            "price_limit": order.price and not series.within(order.price),
            "validity": order.tif == "gtd" and not today <= order.until <= today + self.validity,
            "no_liquidity": order.type != "limit" and not trigger and not opposite,
            "would_trade": not trigger and self.would_trade(series, order, order.price),
            "no_reference": series.reference is None,
            "no_position": order.reduce_only and not trigger and not self.reducible(series, order),
            "order_terms": order.reduce_only and order.post_only,
            **self.risk_faults(series, order, order.qty),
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

    def apply_to_order(self, series, kind, id, order_id, *fields):
        order = next((o for o in series.orders if o.id == order_id), None)
        if not self.rejects(series, id, {"unknown_order": order is None}):
            getattr(self, kind)(series, id, order, *fields)

    def cancel(self, series, id, order):
        series.orders.remove(order)
        self.emit(series, "cancelled", order.id, order.remaining)

    def suspend(self, series, id, order):
        if not self.rejects(series, id, {"order_state": order.state != "resting"}):
            self.mark_suspended(series, order)

    def mark_suspended(self, series, order):
        order.state = "suspended"
        self.emit(series, "suspended", order.id)

    def resume(self, series, id, order):
        faults = {
            "order_state": order.state != "suspended",
            "phase": series.phase not in ("continuous", *CALLS),
            "price_limit": order.price and not series.within(order.price),
            "would_trade": self.would_trade(series, order, order.price),
            "open_orders": self.exceeds_auction_limit(series, order, order.price),
        }
        if not self.rejects(series, id, faults):
            order.changed_at = self.now
            self.emit(series, "resumed", order.id)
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
            "quantity": qty > 200,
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
            "price_limit": moves and not series.within(price),
            "would_trade": (
                moves and order.state == "resting" and self.would_trade(series, order, price)
            ),
            **self.risk_faults(series, order, qty - order.qty),
        }
        if self.rejects(series, id, faults):
            return
        triggers = (stop or order.stop, touch or order.touch)
        loses_priority = moves or qty > order.qty or triggers != (order.stop, order.touch)
        order.stop, order.touch = triggers
        order.qty, order.price = qty, price or order.price
        order.displayed = min(order.displayed, order.remaining)
        self.renew(order)
        self.emit(series, "amended", order.id, order.remaining)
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
            self.emit(series, "triggered", order.id)
            outside = order.price and not series.within(order.price)
            if outside and not order.never_rests:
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
        if order.never_rests or (order.price is None and order.filled == filled):
            self.cancel(series, 0, order)
            return
        if order.price is None:
            order.price = series.last
            self.emit(series, "converted", order.id, order.price)
        self.rest(order)

    def rest(self, order):
        order.state, order.queue_number = "resting", next(self.queue_numbers)
        order.refill()

    def protected(self, series, order):
        price = self.best_price(series, -order.side)
        if price is None:
            return None
        for _ in range(self.protection):
            price += series.tick(price + 1) if order.side == 1 else -series.tick(price)
        return price

    def can_fill(self, series, order, limit, max_qty):
        """Returns whether the order would fill completely, by matching it in a copy of the book."""
        if max_qty < order.remaining or self.searches[order.account] == self.max_searches:
            return False
        self.searches[order.account] += bool(self.reachable(series, order.side, limit))
        trial = Oracle(self.now, {}, self.week, 0, 0, 0, (self.max_trades, 0, 0, 0))
        trial.trades_taken = self.trades_taken.copy()
        trial.types, trial.queue_numbers, trial.balances = self.types, self.queue_numbers, Counter()
        copies = {each: Order(**vars(each)) for each in series.orders}
        copy = Series(
            **vars(series) | {"orders": list(copies.values()), "trades": [], "numbers": []}
        )
        trial.sweep(copy, copies[order], limit, max_qty)
        return copies[order].remaining == 0

    def sweep(self, series, order, limit, max_qty):
        while max_qty and (others := self.reachable(series, order.side, limit)):
            resting = others[0]
            if resting.account == order.account and order.stp != "allow":
                self.cancel(series, 0, order if order.stp == "cancel_incoming" else resting)
                if order.stp == "cancel_incoming":
                    return
                continue
            if self.trades_taken[order.account] == self.max_trades:
                self.cancel(series, 0, order)
                return
            self.trades_taken[order.account] += 1
            qty = min(max_qty, resting.displayed)
            max_qty -= qty
            self.trade(series, *[order, resting][:: order.side], qty, resting.price, order)
            self.trigger(series, resting.price)
            resting.displayed -= qty
            if not resting.displayed:
                self.rest(resting)

    def trade(self, series, buy, sell, qty, price, taker=None):
        series.trades.append((buy.account, sell.account, qty, price))
        self.last_trade += 1
        series.numbers.append(self.last_trade)
        if series.in_window:
            series.windowed |= {self.last_trade}
        fills = []
        for order in (buy, sell):
            order.prices += (price,) * qty
            part = "auction" if taker is None else "taker" if order is taker else "maker"
            average = half_up(Fraction(sum(order.prices) * 10_000, len(order.prices)))
            fills.append((order.id, order.label, part, len(order.prices), average))
        self.emit(series, "trade", *fills, qty, price)
        for order in (buy, sell):
            order.filled += qty
            self.balances[order.account] -= qty * self.fee
            if not order.remaining:
                series.orders.remove(order)

    def trigger(self, series, price):
        for order in series.orders:
            stopped = order.stop and order.side * (price - order.stop) >= 0
            touched = order.touch and order.side * (price - order.touch) <= 0
            if order.state == "waiting" and (stopped or touched):
                order.state = "triggered"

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

    def bust(self, series, number):
        """Busts a trade, and returns whether the rules allow that."""
        if number not in series.numbers or series.stage in ("closed", "expired"):
            return False
        buyer, seller, qty, price = series.trades.pop(series.numbers.index(number))
        series.numbers.remove(number)
        for account in (buyer, seller):
            self.balances[account] += qty * self.fee
            self.emit(series, "busted", account, number, qty, price)
        return True

    def halt(self, series):
        series.halted, series.reopens = True, None

    def reopen(self, series, seconds):
        series.halted = False
        if series.stage == "continuous":
            series.reopens = self.now + dt.timedelta(seconds=seconds)

    # The clock

    def next_trading_day(self, date):
        date += DAY
        return date if self.trades_on(date) else self.next_trading_day(date)

    def trades_on(self, date):
        return (self.week.weekends or date.weekday() < 5) and date not in self.week.holidays

    def wait(self, until):
        """Moves the clock one minute at a time, because every step falls on a whole minute."""
        while self.now < until:
            was = self.today
            self.now += dt.timedelta(minutes=1)
            if was != self.today and self.trades_on(was):
                self.steps(may_open=False)
            if self.trades_on(self.today):
                self.begin_day()
                self.steps(may_open=True)

    def steps(self, may_open):
        """Takes the steps that are due.

        Nothing ends at a day's first instant or begins at its last.
        """
        time = self.now.time()
        may_end = not may_open or time != self.week.day_starts
        for series in list(self.series.values()):
            since, before = series.hours.settlement_window or (None, None)
            if (may_open and time == since) or (may_end and time == before):
                series.in_window = may_open and time == since
            if series.stage != "expired":
                self.begin_match_event()
                self.step(series, time if may_open else None, time if may_end else None)
        if may_end and time == self.week.last_close:
            self.call_margin()

    def step(self, series, begins, ends):
        hours, is_last_day = series.hours, self.day == series.last_day
        if is_last_day and ends == hours.last_day_close:
            series.stage = "expired"
            for order in list(series.orders):
                self.cancel(series, 0, order)
            self.try_final(series)
        elif begins is not None and begins == hours.pre_open:
            series.stage = "pre_open"
            self.enforce_limits(series)
        elif begins == hours.open:
            series.stage = "continuous"
            self.enforce_limits(series)
            self.start_trading(series)
        elif ends is not None and ends == hours.pre_close and not is_last_day:
            series.stage, series.reopens = "pre_close", None
        elif ends == hours.close:
            series.reopens = None
            self.close(series)
        elif self.now == series.reopens:
            series.reopens = None
            self.start_trading(series)

    def close(self, series):
        found = self.daily_price(series, None if series.halted else self.auction(series))
        if found:
            self.settle(series, *found)
        series.stage, series.closed_today = "closed", True
        series.limits_today = series.manual_reference = series.manual_daily = series.pinned = None
        for order in list(series.orders):
            if order.until is None or order.until < self.next_trading_day(self.day):
                self.cancel(series, 0, order)
        self.update_reference(series)

    def daily_price(self, series, auction):
        if series.manual_daily and self.passes_price_guard(series, *series.manual_daily):
            return series.manual_daily[0], "manual"
        if window := [trade for n, trade in series.priced.items() if n in series.windowed]:
            return self.average(series, window), "window"
        if auction:
            return auction, "auction"
        if trades := list(series.priced.values()):
            return self.average(series, trades[-series.last_trades :]), "trades"
        quiet = dt.datetime.combine(self.now.date(), series.hours.pre_close or series.hours.close)
        quiet -= dt.timedelta(minutes=5, days=quiet > self.now)
        book = self.queue(series, 1) + self.queue(series, -1)
        closing_quotes = [(order.side, order.price) for order in book if order.changed_at < quiet]
        manual_reference = None if series.settlement else series.manual_reference
        previous = manual_reference or self.default_reference(series, self.day)
        if previous and (quote := self.quote(closing_quotes, previous)):
            return quote
        if manual_reference or not series.new:
            return series.rounded(previous), "previous"
        found = self.new_series_price(series, closing_quotes)
        series.closing_quotes = closing_quotes if found else None
        return found

    def average(self, series, trades):
        turnover = sum(qty * price for _, _, qty, price in trades)
        return series.rounded(Fraction(turnover, sum(trade[2] for trade in trades)))

    def quote(self, closing_quotes, benchmark):
        better = [(side, price) for side, price in closing_quotes if side * (price - benchmark) > 0]
        return (better[0][1], "quote") if len({side for side, _ in better}) == 1 else None

    def settle(self, series, price, method):
        self.mark(series, price, method)
        series.settlement, series.new = price, method == "theoretical"

    def mark(self, series, price, method):
        self.emit(series, "settled", price, method)
        for account in self.balances:
            if amount := series.variation(account, price):
                self.emit(series, "variation", account, amount)
            self.balances[account] += amount
        series.carried = Counter({name: series.position(name) for name in self.balances})
        series.trades, series.numbers, series.marked_at = [], [], series.value(price)

    def call_margin(self):
        for account in self.margined:
            missing = self.flat_margin(account, orders=False) - self.balances[account]
            if missing > 0:
                self.events.append(("", "margin_call", account, missing))
