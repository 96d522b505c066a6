"""The oracle's life cycle of a series: listing, theoretical prices, adjustments and final prices.

Each method for an operator's action returns whether the rules allow that action.
"""

import datetime as dt
from decimal import Context, Decimal
from fractions import Fraction
from itertools import islice
from math import prod

from tests.market.oracle import DAY
from tests.market.oracle_day import TradingDay
from tests.market.oracle_series import Series, half_up, to_cents

PRECISE = Context(prec=60)
# The expiry date of a perpetual future.
NEVER = dt.date(2099, 12, 31)


def expiries(since, months, expiry):
    day = since
    while True:
        is_last = (day + 7 * DAY).month != day.month
        is_due = is_last if expiry == "last_friday" else 15 <= day.day <= 21
        if (months == "monthly" or day.month % 3 == 0) and day.weekday() == 4 and is_due:
            yield day
        day += DAY


class LifeCycle(TradingDay):
    """Adds the life cycle. `products` gives each root's number of series, expiry rule and terms."""

    def __init__(self, now, products, *rest):
        super().__init__(now, *rest)
        self.products = products
        self.day = None
        self.ever = set()
        self.ended = []
        self.closes = {root: {} for root in products}
        self.spot = {root: {} for root in products}
        self.ratios = dict.fromkeys(products, ())
        self.indexes = dict.fromkeys(products)
        self.rates = {}
        self.begin_day()

    def previous_trading_day(self, date):
        date -= DAY
        return date if self.trades_on(date) else self.previous_trading_day(date)

    # Listing

    def begin_day(self):
        if self.day == self.today:
            return
        self.day = self.today
        for root, (count, cycle, terms) in self.products.items():
            dates = [NEVER] if terms["funding"] else islice(expiries(self.day, *cycle), count)
            for expiry in dates:
                if (root, expiry) not in self.ever:
                    self.ever.add((root, expiry))
                    symbol = root + ("PERP" if expiry == NEVER else f"{expiry:%y%b}".upper())
                    self.series[symbol] = Series(
                        root, **terms, symbol=symbol, last_day=expiry, ratios=self.ratios[root]
                    )
                    self.series[symbol].new = expiry != NEVER
                    self.series[symbol].set_index(self.indexes[root])
        for series in self.series.values():
            series.closed_today, series.closing_quotes = False, None
            self.update_reference(series)

    # Reference and theoretical prices

    def update_reference(self, series):
        if series.stage != "expired":
            day = self.next_trading_day(self.day) if series.closed_today else self.day
            series.reference = series.manual_reference or self.default_reference(series, day)
            self.enforce_limits(series)

    def default_reference(self, series, day):
        if not series.new:
            return series.settlement or series.first_index
        theory = self.theoretical(series, day, self.previous_trading_day(day))
        return series.pinned or theory or series.settlement

    def pin(self, series):
        series.pinned = self.default_reference(series, self.day) or series.reference

    def scale(self, series, date):
        return prod(ratio for until, ratio in series.ratios if date <= until)

    def theoretical(self, series, day, as_of):
        dates = [date for date in self.closes[series.root] if date <= as_of]
        if not dates:
            return None
        close = self.closes[series.root][max(dates)] * self.scale(series, max(dates))
        rate = self.rates.get(max((date for date in self.rates if date <= day), default=None), 0)
        years = PRECISE.divide((series.last_day - as_of).days, 365)
        growth = PRECISE.exp(PRECISE.multiply(PRECISE.ln(1 + Decimal(rate) / 100), years))
        return series.rounded(close * Fraction(growth))

    def new_series_price(self, series, closing_quotes):
        price = self.theoretical(series, self.day, self.day)
        return price and (self.quote(closing_quotes, price) or (price, "theoretical"))

    def record(self, root, date, close=None, spot=None):
        if close:
            self.closes[root][date] = close
        else:
            self.spot[root][date] = spot
        for series in self.of(root) + [each for each in self.ended if each.root == root]:
            if close and date == self.day and series.closing_quotes is not None:
                found = self.new_series_price(series, series.closing_quotes)
                if series.held_near_index(found[0]) != series.settlement:
                    self.settle(series, *found)
            self.update_reference(series)
            self.try_final(series)
        return True

    def record_rate(self, date, percent):
        self.rates[date] = percent
        for series in self.series.values():
            self.update_reference(series)
        return True

    # The operator's prices

    def set_index(self, root, price):
        self.indexes[root] = price
        for series in self.of(root):
            series.set_index(price)
        return True

    def passes_price_guard(self, series, price, force):
        known = [series.settlement or series.reference, series.final_price]
        is_held = any(series.position(account) for account in self.balances)
        return force or not is_held or any(abs(price - k) <= Fraction(k, 2) for k in known if k)

    def set_settlement(self, series, price, force, date):
        """Sets the daily price for today's close, or corrects that of the previous trading day."""
        if series.stage == "expired" or date == series.last_day:
            return False
        has_opened = series.closed_today or series.stage not in ("closed", "pre_open")
        if date < self.day and (has_opened or not series.settlement):
            return False
        if not self.passes_price_guard(series, price, force):
            return False
        if date < self.day or series.closed_today:
            series.closing_quotes = None
            self.settle(series, price, "manual")
            self.update_reference(series)
        else:
            series.manual_daily = price, force
        return True

    def set_final(self, series, price, force):
        price = series.rounded(price) if series.final == "spot" else price
        if self.is_past_correction(series) or not self.passes_price_guard(series, price, force):
            return False
        series.manual_final = price, force
        self.try_final(series)
        return True

    # Final prices

    def is_past_correction(self, series):
        return series.final_until is not None and self.today > series.final_until

    def from_input(self, series):
        if series.final == "rate":
            rate = self.closes[series.root].get(series.last_day)
            return rate and half_up(rate)
        day, spot = series.last_day, self.spot[series.root]
        while spot.get(day) == []:
            day = self.previous_trading_day(day)
        if series.final != "spot" or day not in spot:
            return None
        average = Fraction(sum(p * qty for p, qty in spot[day]), sum(qty for _, qty in spot[day]))
        return series.rounded(average * self.scale(series, day))

    def try_final(self, series):
        if series.stage != "expired" or self.is_past_correction(series):
            return
        price, force = series.manual_final or (self.from_input(series), False)
        if price in (None, series.final_price) or not self.passes_price_guard(series, price, force):
            return
        # The oracle keeps the positions after expiry, so a correction just marks them again.
        self.mark_to_market(series, price, "final")
        if series.last_day.month in (6, 12) and series.fees is None:
            multiplier = self.products[series.root][2]["multiplier"]
            self.events.append(
                (series.root, "notional", half_up(price * multiplier * 100 / series.one))
            )
        if series.final_price is None:
            for account, net in series.carried.items():
                if net:
                    self.emit(series, "closed out", account)
            self.ended.append(self.series.pop(series.symbol))
            series.final_until = self.day
            for _ in range(5):
                series.final_until = self.next_trading_day(series.final_until)
        series.final_price = price

    # Corporate actions

    def adjust(self, root, ratio):
        live = [series for series in self.of(root) if series.stage != "expired"]
        if any(series.stage != "closed" or series.final != "spot" for series in live):
            return False
        until = self.today if live[0].closed_today else self.day - DAY
        self.ratios[root] += ((until, ratio),)
        self.note("adjustment removes the index price", self.indexes[root])
        self.set_index(root, None)
        for series in live:
            self._adjust(series, ratio)
        return True

    def _adjust(self, series, ratio):
        def scaled(price):
            return price and series.rounded(price * ratio)

        for order in list(series.orders):
            self.cancel(series, 0, order)
        del self.series[series.symbol]
        code = series.symbol[8:]
        series.symbol = series.symbol[:8] + (chr(ord(code) + 1) if code else "A")
        self.series[series.symbol] = series
        series.ratios = self.ratios[series.root]
        series.multiplier = Fraction(half_up(series.multiplier / ratio * series.one), series.one)
        # The rules do not say what an adjustment does to a position's average price.
        figures = series.carried_figures.items()
        series.carried_figures = {name: each._replace(average=None) for name, each in figures}
        series.settlement, series.manual_reference = (
            scaled(series.settlement),
            scaled(series.manual_reference),
        )
        series.manual_daily = series.manual_daily and (
            scaled(series.manual_daily[0]),
            series.manual_daily[1],
        )
        series.manual_final = series.manual_final and (
            scaled(series.manual_final[0]),
            series.manual_final[1],
        )
        series.closing_quotes = series.closing_quotes and [
            (side, scaled(price)) for side, price in series.closing_quotes
        ]
        self.update_reference(series)
        for account, net in series.carried.items():
            if net:
                self.emit(series, "adjusted", account, net, to_cents(net * series.marked_at))
