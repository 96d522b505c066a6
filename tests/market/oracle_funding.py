"""The oracle's funding of perpetual futures. See rules.md#funding."""

import datetime as dt
from collections import Counter, defaultdict
from fractions import Fraction

from tests.market.oracle_reserves import Reserves
from tests.market.oracle_series import to_cents


def rounded(value, decimals):
    return Fraction(to_cents(value * 10**decimals), 10**decimals)


class Funding(Reserves):
    def __init__(self, *arguments):
        self.samples = defaultdict(list)
        # What each position has received, by its series and account.
        self.funded = Counter()
        super().__init__(*arguments)

    def perpetuals(self):
        return [series for series in self.series.values() if series.funding]

    def within(self, value, limit, rule):
        self.note(rule, abs(value) > limit)
        return min(max(value, -limit), limit)

    def set_index(self, root, price):
        super().set_index(root, price)
        for series in self.of(root):
            if series.funding:
                series.first_index = series.first_index or series.rounded(price)
                self.update_reference(series)
                if not self.note("no sample outside trading", series.phase != "continuous"):
                    self.samples[series].append(self.premium(series))

    def premium(self, series):
        premium, size = 0, series.funding.impact_qty
        for side in (1, -1):
            queue = self.queue(series, side)
            prices = [order.price for order in queue for _ in range(order.remaining)][:size]
            is_through = prices and side * (Fraction(sum(prices), len(prices)) - series.index) > 0
            if is_through and not self.note("side too thin for a sample", len(prices) < size):
                premium += Fraction(sum(prices), size) / series.index - 1
                self.note("impact price of several levels", prices[0] != prices[-1])
                self.note("impact price of an iceberg", queue[0].displayed < queue[0].remaining)
        return self.within(rounded(premium, 24), 10 * series.funding.cap, "sample held")

    def funding_rate(self, series):
        samples, terms = self.samples[series], series.funding
        if not samples:
            return None
        mean = sum(samples) / len(samples)
        rate = mean + self.within(terms.interest - mean, terms.clamp, "interest clamped")
        return rounded(self.within(rate, terms.cap, "rate capped"), 8)

    def next_funding(self, series):
        hours = series.funding.hours
        midnight = dt.datetime.combine(self.now.date(), dt.time())
        return midnight + dt.timedelta(hours=(self.now.hour // hours + 1) * hours)

    def take_steps(self, was):
        if self.now.minute == self.now.second == 0:
            for series in self.perpetuals():
                if self.now.hour % series.funding.hours == 0:
                    self.pay_funding(series)
        super().take_steps(was)

    def pay_funding(self, series):
        rate = self.funding_rate(series)
        self.samples[series] = []
        if self.note("no funding without a sample", rate is None):
            return
        self.emit(series, "funding rate", rate, series.mark)
        remainder = 0
        for account in self.balances:
            if net := series.position(account):
                amount = to_cents(-net * series.exact_value(series.mark) * rate)
                self.emit(series, "funding", account, net, amount)
                self.note("longs pay" if rate > 0 else "shorts pay", amount)
                self.balances[account] += amount
                self.funded[series, account] += amount
                remainder -= amount
        self.fund += self.note("fund takes the remainder of funding", remainder)

    def mark_to_market(self, series, price, method):
        super().mark_to_market(series, price, method)
        for account in self.balances:
            if not series.position(account):
                del self.funded[series, account]
