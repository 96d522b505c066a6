"""The oracle's trading day: the timetable and the daily settlement price."""

import datetime as dt
from fractions import Fraction
from typing import NamedTuple

from tests.market.oracle import DAY, Oracle

GRID = dt.timedelta(minutes=5)


class Week(NamedTuple):
    holidays: frozenset = frozenset()
    weekends: bool = False
    day_starts: dt.time = dt.time()
    last_close: dt.time = dt.time(16, 45)


class TradingDay(Oracle):
    def next_trading_day(self, date):
        date += DAY
        return date if self.trades_on(date) else self.next_trading_day(date)

    def trades_on(self, date):
        return (self.week.weekends or date.weekday() < 5) and date not in self.week.holidays

    def wait(self, until):
        while self.now < until:
            was = self.today
            self.now = min(self.next_instant(), until)
            self.take_steps(was)

    def next_instant(self):
        """Returns when a step may next be due. All hours are multiples of five minutes."""
        on_grid = self.now + GRID - (self.now - dt.datetime.min) % GRID
        reopenings = [each.reopens for each in self.series.values() if each.reopens]
        return min([on_grid, *(time for time in reopenings if time > self.now)])

    def take_steps(self, was):
        """Takes this instant's steps. `was` is the trading day of the instant before."""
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
            self.stop_trading(series, "a call")
        elif ends == hours.close:
            series.reopens = None
            self.close(series)
        elif self.now == series.reopens:
            series.reopens = None
            self.start_trading(series)

    def close(self, series):
        hours = series.hours
        goes_on = hours.open == hours.close and self.next_trading_day(self.day) == self.day + DAY
        if not goes_on:
            self.stop_trading(series, "the close")
        found = self.daily_price(series, None if series.halted else self.auction(series))
        if found:
            self.settle(series, *found)
        series.stage, series.closed_today = "closed", True
        series.limits_today = series.manual_reference = series.manual_daily = series.pinned = None
        for order in list(series.orders):
            if order.until is None or order.until < self.next_trading_day(self.day):
                self.cancel(series, 0, order)
        self.note("reduce-only order outlives the day", self.resting_reduce_only(series))
        self.update_reference(series)

    def daily_price(self, series, auction):
        if series.manual_daily and self.passes_price_guard(series, *series.manual_daily):
            return series.manual_daily[0], "manual"
        if window := [trade for trade in series.priced if trade.in_window]:
            return self.average(series, window), "window"
        if auction:
            return auction, "auction"
        if trades := series.priced:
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
        turnover = sum(trade.qty * trade.price for trade in trades)
        return series.rounded(Fraction(turnover, sum(trade.qty for trade in trades)))

    def quote(self, closing_quotes, benchmark):
        better = [(side, price) for side, price in closing_quotes if side * (price - benchmark) > 0]
        return (better[0][1], "quote") if len({side for side, _ in better}) == 1 else None

    def settle(self, series, price, method):
        held = series.held_near_index(price)
        if method == "manual":
            self.note("manual price outside the mark band", held != price)
        elif self.note("mark band holds the settlement price", held != price):
            price = held
        self.mark_to_market(series, price, method)
        series.settlement, series.new = price, method == "theoretical"
