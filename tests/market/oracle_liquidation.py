"""The oracle's liquidation, which examines every account at each check. See rules.md#the-check."""

import datetime as dt
from math import ceil, floor

from tests.market.oracle_funding import Funding
from tests.market.oracle_series import Order, Trade, number_in, to_cents

# The id of the exchange's own orders.
LIQUIDATION = 0


class Liquidation(Funding):
    def __init__(self, *arguments):
        self.is_check_due = False
        self.told = set()
        self.unbustable = set()
        super().__init__(*arguments)

    def held(self, account):
        """Returns the series of the account's positions, the largest maintenance margin first."""
        held = [series for series in self.series.values() if series.position(account)]
        return sorted(held, key=lambda s: (-s.needs(s.maintenance, s.position(account)), s.symbol))

    def maintenance_margin(self, account):
        return sum(s.needs(s.maintenance, s.position(account)) for s in self.series.values())

    def is_under_margined(self, account):
        spare = self.equity(account) - self.maintenance_margin(account)
        self.note("maintenance margin met to the cent", spare == 0 and self.equity(account))
        self.note("maintenance margin missed by a cent", spare == -1)
        return spare < 0

    def liquidation_price(self, series, account):
        net = series.position(account)
        if not net or account not in self.collateral:
            return None
        rate = number_in(series.maintenance) / 100 if "%" in series.maintenance else 0
        spare = self.equity(account) - self.maintenance_margin(account)
        price = series.mark - spare / series.exact_value(net - abs(net) * rate)
        return (ceil if net > 0 else floor)(price) if price > 0 else None if net > 0 else 0

    # The check

    def next_instant(self):
        return self.now + dt.timedelta(seconds=1) if self.is_check_due else super().next_instant()

    def take_steps(self, was):
        def state():
            return len(self.events), [series.phase for series in self.series.values()]

        before = state()
        super().take_steps(was)
        if self.is_check_due:
            self.note("check after a step of the same instant", state() != before)
            self.check()
        self.is_check_due = state() != before

    def check(self):
        self.rankings = {}
        for name in sorted(self.collateral):
            own = [(s, o) for s in self.series.values() for o in s.orders if o.account == name]
            for series, order in [each for each in own if self.is_stale(*each)]:
                self.cancel(series, 0, order)
        short = [name for name in sorted(self.collateral) if self.is_under_margined(name)]
        self.told &= set(short)
        for name in short:
            if self.note("saved before its turn", not self.is_under_margined(name)):
                self.told.discard(name)
            elif not self.note("no index price", any(not s.index for s in self.held(name))):
                self.liquidate(name)
        if short:
            self.note("cascade", any(map(self.is_under_margined, self.collateral.keys() - short)))

    def is_stale(self, series, order):
        if order.state != "resting" or not series.mark:
            return False
        drift = order.side * (order.price - series.mark) - order.distance
        cover = floor(series.per_contract(series.margin, series.mark) / series.exact_value(1))
        needed, equity = self.initial_margin(order.account), self.equity(order.account)
        if drift <= cover or self.note("equity covers a drift", drift * needed <= cover * equity):
            return False
        return self.note("stale order")

    def liquidate(self, name):
        equity = self.equity(name)
        if not self.note("taken again", name in self.told):
            self.events.append(("", "liquidation", name, equity, self.maintenance_margin(name)))
            self.told.add(name)
        for book in self.books():
            for order in [order for order in book.orders if order.account == name]:
                self.note("liquidation cancels an order")
                self.cancel(book, 0, order)
        for series in self.held(name):
            if not self.note("series not trading is skipped", series.phase != "continuous"):
                self.reduce(series, name, equity)
        if self.equity(name) < 0:
            is_stopped = any(series.phase != "continuous" for series in self.held(name))
            if not self.note("bankruptcy waits", is_stopped):
                self.close_out(name)

    def reduce(self, series, name, equity):
        net = series.position(name)
        side, others = -1 if net > 0 else 1, [s for s in self.held(name) if s is not series]
        spare = equity - sum(each.needs(each.margin, each.position(name)) for each in others)
        enough = (n for n in range(abs(net)) if series.needs(series.margin, abs(net) - n) <= spare)
        wanted = next(enough, abs(net))
        if self.note("position is spared", not wanted):
            return
        distance = series.per_contract(series.maintenance, series.mark) / series.exact_value(1)
        limit = series.rounded(series.mark + side * distance, floor if side == 1 else ceil)
        edge, qty = series.band_edge(side), min(wanted, series.max_qty)
        order = Order(LIQUIDATION, name, side, qty, limit, tif="ioc", reduce_only=True)
        series.orders.append(order)
        self.begin_match_event()
        self.match(series, order)
        if order.remaining:
            self.note("limit stops a liquidation", self.best_price(series, -side))
        else:
            self.note("part of a position is enough", qty == wanted < abs(net))
            self.note("max_qty stops a liquidation", qty < wanted)
        self.note("liquidation beyond the band", any(side * (p - edge) > 0 for p in order.prices))
        self.note("liquidation triggers", any(o.state == "triggered" for o in series.orders))
        self.enter_triggered()

    def emit(self, series, *event):
        if event[:2] != ("cancelled", LIQUIDATION):
            super().emit(series, *event)

    def pay_fee(self, series, order, part, qty, price):
        if order.id != LIQUIDATION:
            return super().pay_fee(series, order, part, qty, price)
        self.unbustable.add(self.last_trade + 1)
        if self.note("liquidation pays the taker fee", series.liquidation_fee is None):
            return "liquidation", super().pay_fee(series, order, part, qty, price)[1]
        fee = to_cents(qty * series.per_contract(series.liquidation_fee, price))
        self.balances[order.account] -= fee
        self.fund += self.note("liquidation fee", fee)
        return "liquidation", fee

    def match_implied(self, book, incoming, implied, qty):
        self.note("liquidation at an implied price", incoming.id == LIQUIDATION)
        super().match_implied(book, incoming, implied, qty)

    def bust(self, series, number):
        numbers = {number for _, number in self.trades_to_bust(series, number)}
        if self.note("liquidation cannot be busted", bool(numbers & self.unbustable)):
            return False
        return super().bust(series, number)

    # Bankruptcy

    def close_out(self, name):
        self.note("bankrupt without a position", not self.held(name))
        self.note("bankrupt in several series", len(self.held(name)) > 1)
        for series in self.held(name):
            while net := series.position(name):
                side = -1 if net > 0 else 1
                other = self.counterparty(series, side)
                qty = min(abs(net), abs(series.position(other)))
                pair = [name, other][::side]
                self.last_trade += 1
                self.unbustable.add(self.last_trade)
                terms = (qty, series.mark, (0, 0), False, False)
                series.trades.append(Trade(self.last_trade, *pair, *terms))
                self.emit(series, "deleveraged", self.last_trade, name, other, side * qty, terms[1])
                self.cut_to_fit(series, pair, "by deleveraging")
        if (deficit := -self.equity(name)) > 0:
            self.events.append(("", "insurance", name, deficit))
            self.balances[name] += deficit
            self.fund -= deficit
            self.note("fund below zero", self.fund < 0)

    def counterparty(self, series, side):
        """Returns the account whose long (1) or short (-1) position is the next to be closed."""
        pnl = {
            name: series.variation(name, series.mark)
            for name in sorted(self.balances)
            if side * series.position(name) > 0
        }
        fresh = sorted(pnl, key=lambda name: -pnl[name])
        kept = [name for name in self.rankings.get((series, side), ()) if name in pnl]
        ranking = self.rankings[series, side] = kept or fresh
        self.note("ranking is kept", ranking[0] != fresh[0])
        self.note("highest P&L goes first", ranking[0] != min(pnl))
        self.note("equal P&L goes by name", list(pnl.values()).count(pnl[ranking[0]]) > 1)
        return ranking[0]
