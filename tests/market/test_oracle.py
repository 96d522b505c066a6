"""The market and the oracle get the same random flow, and must agree after every command."""

import datetime as dt
from collections import Counter, defaultdict
from decimal import Decimal
from fractions import Fraction
from math import floor, inf
from random import Random

import pytest

from bursa_protocol import marketdata, reports
from bursa_protocol.enums import Liquidity, Side, Topic
from bursa_protocol.units import money_from_units, money_to_units
from bursa_server.market.inputs.commands import AdvanceTime
from bursa_server.market.output import events
from tests.market.harness import Exchange
from tests.market.modern import ask
from tests.market.oracle import CALLS
from tests.market.oracle_life import LifeCycle
from tests.market.oracle_series import Order
from tests.market.seeds import seeds
from tests.market.venues import ALWAYS_OPEN, BUCHAREST, OVERNIGHT

BOUNDS = """
max_trades_at_once = {}
max_waiting_orders = {}
max_auction_orders = {}
max_fok_search = {}
"""
ACCOUNTS = {
    "ana": ("client", None),
    "bob": ("client", 4_000_000),
    "fund": ("institution", None),
    "house": ("house", 1_500_000),
    "staff": ("staff", 400_000),
    "boss": ("insider", None),
}
CLOSED_OUT = (Liquidity.BANKRUPTCY, Liquidity.DELEVERAGING)
# Before holidays, before a weekend, and before the June expiry.
STARTS = ["2008-04-25T09:00", "2008-04-17T09:00", "2008-06-18T09:00"]


def text(series, units):
    """Returns a price as it is written in a script. It may lie between two units."""
    return None if units is None else f"{Decimal(int(units * 10_000)) / (series.one * 10_000):f}"


class OracleComparison:
    """Sends a random flow, mostly of orders, to the market and the oracle, and compares them."""

    STARTS = STARTS
    ORACLE = LifeCycle

    def __init__(self, seed, venue=BUCHAREST):
        self.venue = venue
        self.random = Random(seed)
        start = self.STARTS[seed % len(self.STARTS)]
        bounds = [(3, 2, 4, 1), (10_000,) * 4][seed % 2]
        toml = BOUNDS.format(*bounds) + venue.toml()
        self.exchange = Exchange(start, "BFX TEL USD", toml, None)
        # The oracle starts at the day's start, because the market catches up on the earlier steps.
        now = dt.datetime.fromisoformat(start)
        began = dt.datetime.combine(now.date(), venue.week.day_starts)
        began -= dt.timedelta(days=began > now)
        self.oracle = self.ORACLE(
            began, venue.products(), ACCOUNTS, venue.week, venue.rules(), 3, bounds
        )
        self.oracle.steps(may_open=True)
        self.oracle.wait(now)
        self.weights = defaultdict(lambda: self.random.random() ** 4)
        self.seen = Counter()
        self.settled = set()
        self.ones = {root: terms["one"] for root, (*_, terms) in self.oracle.products.items()}
        for name, (kind, money) in ACCOUNTS.items():
            self.exchange.account(name, type=kind, collateral=money and money_from_units(money))
        self.open_series()

    def open_series(self):
        for symbol, series in self.oracle.series.items():
            # The TEL prices are on the boundaries between two tick sizes.
            self.set_reference(series, series.one if symbol == "TEL08SEP" else self.typical(series))

    def typical(self, series):
        return int(Fraction(self.venue.table(series.root)["typical"]) * series.one)

    def moves(self):
        return {self.enter: 60, self.change: 25, self.wait: 7, self.operate: 4}

    def clock_moves(self):
        return [self.wait]

    def run(self, steps):
        moves = self.moves()
        for _ in range(steps):
            listed = list(self.oracle.series.values())
            [series] = self.random.choices(listed, [self.weights[s.symbol[:8]] for s in listed])
            [move] = self.random.choices(list(moves), list(moves.values()))
            if series.phase in ("closed", "expired", "halted") and self.random.random() < 0.4:
                move = self.wait if series.phase == "closed" else self.operate
            self.oracle.begin_match_event()
            move(series)
            if move not in self.clock_moves():
                self.drop_repeated_margin_calls()
            self.compare_events(in_order=move in (self.enter, self.change))
            self.compare_state()
        return self.seen + self.oracle.decided

    def price(self, series, side=0):
        price = series.rounded(series.reference or self.typical(series))
        ticks = round(self.random.gauss(-side, 3))
        for _ in range(abs(ticks)):
            price += series.tick(price + 1) if ticks > 0 else -series.tick(price)
        return price + (self.random.random() < 0.01)

    def enter(self, series):
        pick, chance = self.random.choice, self.random.random
        qty = pick([0, 200, 201]) if chance() < 0.02 else pick([1, 1, 2, 2, 3, 5, 8, 13])
        order = Order(self.exchange.last_id + 1, pick(list(ACCOUNTS)), pick([1, -1]), qty)
        order.type = pick(["limit"] * 10 + ["market", "market", "unpriced"])
        order.tif = pick(["day", "day", "day", "open", "open", "gtd", "gtd", "fok", "ioc"])
        order.stp = pick(["allow", "allow", "cancel_incoming", "cancel_resting"])
        order.label = f"#{order.id}" * (order.id % 2)
        if order.tif == "gtd":
            order.until = self.oracle.today + dt.timedelta(days=self.random.randint(-1, 5))
        if order.type == "limit":
            order.price = self.price(series, order.side)
            order.display = pick([1, 1, 2, 2, 3, 4, 0]) if chance() < 0.25 else None
            order.post_only = order.tif not in ("fok", "ioc") and chance() < 0.1
        if order.type != "unpriced" and chance() < 0.2:
            setattr(order, pick(["stop", "touch"]), self.price(series))
        order.reduce_only = chance() < 0.1
        self.send(series, order)
        self.oracle.enter(series, order)

    def send(self, book, order):
        names = ("account", "type", "tif", "until", "display", "post_only", "stp", "label")
        terms = {name: getattr(order, name) for name in (*names, "reduce_only")}
        terms |= {name: text(book, getattr(order, name)) for name in ("price", "stop", "touch")}
        side = "buy" if order.side == 1 else "sell"
        self.exchange.order(order.id, side, order.qty, symbol=book.symbol, **terms)

    def kind_of_change(self):
        return self.random.choice(["amend", "amend", "amend", "cancel", "suspend", "resume"])

    def change(self, series):
        pick, kind = self.random.choice, self.kind_of_change()
        ever = [id for id, order in self.exchange.orders.items() if order[1] == series.symbol]
        likely = [o.id for o in series.orders if kind != "resume" or o.state == "suspended"]
        if not ever:
            self.enter(series)
            return
        order = pick(likely if likely and self.random.random() < 0.9 else ever)
        self.change_order(series, order, kind)

    def change_order(self, series, order, kind):
        pick, fields, sent = self.random.choice, (), ()
        if kind == "amend":
            qty, price = pick([None, None, 0, 1, 2, 4, 9, 20]), pick([None, self.price(series)])
            waits = any(each.id == order and each.state == "waiting" for each in series.orders)
            triggers = [None, None]
            if self.random.random() < (0.7 if waits else 0.03):
                triggers[pick([0, 1])] = self.price(series)
            fields = (qty, price, *triggers)
            sent = (qty, *(text(series, each) for each in (price, *triggers)))
        label = self.new_label()
        getattr(self.exchange, kind)(order, *sent, new_label=label)
        self.oracle.apply_to_order(series, kind, self.exchange.last_id, order, *fields, label=label)

    def new_label(self):
        """Returns the label of the next request that changes an order. Every third has one."""
        id = self.exchange.last_id + 1
        return "" if id % 3 else f"changed by #{id}"

    def wait(self, series):
        now = self.oracle.now
        days = [now.date() + dt.timedelta(days=ahead) for ahead in range(2)]
        marks = sorted(mark for day in days for mark in self.venue.marks(day))
        until = self.random.choice([mark for mark in marks if mark > now][:5])
        if self.random.random() < 0.2:
            until = now + dt.timedelta(minutes=self.random.randint(1, 9))
        self.go_to(until)

    def go_to(self, until):
        self.exchange.at(until.isoformat())
        self.oracle.wait(until)

    def operate(self, series):
        oracle, do, symbol = self.oracle, self.exchange.do, series.symbol
        kind = self.random.choice(
            ["halt", "reference", "limits", "collateral", "max_position", "bust", "bust"]
        )
        if series.stage == "expired":
            self.after_expiry(series)
        elif kind == "bust":
            number = self.random.choice(
                [t.number for t in series.trades] or [oracle.last_trade + 1]
            )
            self.act(oracle.bust(series, number), "bust", trade=number)
        elif kind == "max_position":
            name, limit = self.random.choice(["ana", "bob"]), self.random.choice([0, 15, 60, False])
            do("account", name=name, max_position=limit)
            oracle.max_positions[name] = inf if limit is False else limit
        elif series.halted:
            seconds = self.random.choice([60, 300, 3600])
            do("reopen", symbol=symbol, seconds=seconds)
            oracle.reopen(series, seconds)
        elif kind == "halt":
            do("halt", symbol=symbol)
            oracle.halt(series)
        elif kind == "collateral":
            self.set_collateral("house", self.random.choice([50_000, 400_000, 2_000_000]))
        elif kind == "reference":
            self.set_reference(series, self.price(series))
        elif series.funding:
            self.act(False, "limits", symbol=symbol, percent="2")
        else:
            percent = self.random.choice(["0.02", "0.3", "2", None])
            do("limits", symbol=symbol, percent=percent, lift=percent is None)
            series.limits_today = Fraction(percent) if percent else inf
            oracle.enforce_limits(series)

    def act(self, is_allowed, do, **fields):
        (self.exchange.do if is_allowed else self.exchange.refused)(do, **fields)
        self.seen[f"{do} {'done' if is_allowed else 'refused'}"] += 1
        if self.settled & self.settled_now():
            self.seen[f"corrected by {do}"] += 1

    def settled_now(self):
        return {(each.symbol, each.date) for each in self.exchange.published(marketdata.Settlement)}

    def set_collateral(self, name, money):
        self.exchange.do("account", name=name, collateral=money_from_units(money))
        self.oracle.set_collateral(name, money)

    def set_reference(self, series, price):
        self.exchange.do("reference", symbol=series.symbol, price=text(series, price))
        series.manual_reference = price
        self.oracle.update_reference(series)

    def after_expiry(self, series):
        self.give_final(series, self.price(series) + 7, False)

    def give_final(self, series, price, force):
        is_allowed = self.oracle.set_final(series, price, force)
        self.act(
            is_allowed, "final_price", symbol=series.symbol, price=text(series, price), force=force
        )

    def drop_repeated_margin_calls(self):
        """Drops margin calls after a late price, because the oracle makes them once a day."""
        kept = [r for r in self.exchange.reports if not isinstance(r, reports.MarginCall)]
        self.exchange.reports = kept

    def compare_events(self, in_order):
        messages = self.exchange.reports + self.exchange.events
        messages += self.exchange.published(marketdata.Funding)
        real = [
            event
            for pair in enumerate(messages)
            if (event := translate(messages, *pair, self.ones))
        ]
        expected, self.oracle.events = self.oracle.events, []
        if expected and expected[0][1] == "rejected":
            assert [event[:3] for event in real] == [expected[0][:3]]
            assert real[0][3] in expected[0][3]
        elif in_order:
            assert real == expected
        else:
            # The rules order the trades within a series, but not a close's other events.
            assert sorted(real, key=sort_key) == sorted(expected, key=sort_key)
        self.settled |= self.settled_now()
        self.seen.update(e[3] if e[1] in ("rejected", "settled") else e[1] for e in real)
        self.seen.update(str(m.cause) for m in messages if isinstance(m, reports.Cancelled))

    def compare_state(self):
        market = self.exchange.market
        assert market.series.keys() == self.oracle.series.keys()
        for symbol, series in self.oracle.series.items():
            queue = self.oracle.queue(series, 1) + self.oracle.queue(series, -1)
            assert self.exchange.book(symbol) == [(order.id, order.displayed) for order in queue]
            latest = self.exchange.listener.latest
            [phase] = latest[symbol, marketdata.PhaseChanged]
            assert str(phase) == series.phase.replace("expired", "awaiting_final")
            assert latest[symbol, marketdata.Limits][0] == series.reference
            terms = (series.last_day, series.multiplier * series.one)
            assert latest[symbol, marketdata.Definition][2:4] == terms
            indicative = self.oracle.indicative(series) if series.phase in CALLS else None
            assert latest.get((symbol, marketdata.Indicative)) == indicative
            mark, index = latest.get((symbol, marketdata.MarkPrice), (None, None))
            assert (mark or series.last or series.settlement or series.reference) == series.mark
            assert index == (series.index and series.index * 10_000)
        assert {name: a.balance for name, a in market.accounts.items()} == self.oracle.balances
        assert (market.insurance_fund(), market.fee_income) == (
            self.oracle.fund,
            self.oracle.fee_income,
        )
        if self.random.random() < 0.2:
            self.compare_account(self.random.choice(list(ACCOUNTS)))

    def compare_account(self, name):
        """Compares the answer to a query for the account's balance."""
        oracle = self.oracle
        [answer] = ask(self.exchange, name, Topic.BALANCES)
        balance, pnl = oracle.balances[name], oracle.unrealized_pnl(name)
        margin, collateral = oracle.initial_margin(name), oracle.collateral.get(name)
        assert (answer.collateral_units, answer.balance_units) == (collateral, balance)
        assert answer.profit_units == balance - (collateral or 0)
        assert (answer.open_profit_units, answer.equity_units) == (pnl, balance + pnl)
        assert answer.requirement_units == margin
        assert answer.available_units == (
            None if collateral is None else oracle.funds(name) - margin
        )
        return answer


class LifeCycleComparison(OracleComparison):
    """A flow with fewer orders and more days around an expiry, in which some prices are far off."""

    STARTS = ("2008-06-18T09:00", "2008-03-20T09:00", "2008-06-19T09:00")

    def open_series(self):
        self.weights = defaultdict(lambda: 1)
        day = self.oracle.previous_trading_day(self.oracle.day)
        for root in ("TEL", "USD"):
            self.give_close(self.oracle.of(root)[0], day, self.typical(self.oracle.of(root)[0]))
        # The series that expires first is the busiest, and a later one stays new.
        self.weights |= {self.oracle.of("TEL")[0].symbol: 8, self.oracle.of("TEL")[1].symbol: 0.3}

    def moves(self):
        return {self.enter: 40, self.change: 4, self.wait: 11, self.operate: 2, self.give_input: 22}

    def after_expiry(self, series):
        self.give_input(series)

    def give_input(self, series):
        oracle, pick, chance = self.oracle, self.random.choice, self.random.random
        if oracle.ended and chance() < 0.3:
            series = pick(oracle.ended)
        root, force = series.root, chance() < 0.3
        price = self.price(series) * pick(
            [1] * 6 + [Fraction(3, 2), Fraction(8, 5), Fraction(2, 5)]
        )
        day = min(series.last_day, oracle.day)
        day = pick([day, day, oracle.previous_trading_day(day)])
        kinds = ["close"] * 3 + ["rate", "final"] + ["spot"] * 5 * (root == "TEL")
        if series.final_price is None:
            kinds += ["daily"] + ["adjust"] * 6 * (series.stage == "closed" and root == "TEL")
        kind = pick(kinds)
        if kind == "close":
            self.give_close(series, day, floor(price) + pick([0, Fraction(1, 2), 33]))
        elif kind == "rate":
            percent = pick(["0", "6.48", "9.75"])
            self.act(oracle.record_rate(day, percent), "rate", percent=percent, date=day)
        elif kind == "spot":
            trades = [(floor(price) + 130 * n, pick([1, 7])) for n in range(pick([0, 0, 1, 3]))]
            sent = [[text(series, each), qty] for each, qty in trades]
            self.act(
                oracle.record(root, day, spot=trades),
                "spot_trades",
                root=root,
                trades=sent,
                date=day,
            )
        elif kind == "final" and chance() < 0.5:
            self.give_final(series, floor(price) + 7, force)
        elif kind == "adjust" and len(oracle.ratios[root]) < 4:
            ratio = pick(["0.5", "0.997", "1.3", "2"])
            self.act(oracle.adjust(root, Fraction(ratio)), "adjust", root=root, ratio=ratio)
        elif kind == "daily":
            price = series.rounded(price)
            fields = {
                "symbol": series.symbol,
                "price": text(series, price),
                "force": force,
                "date": day,
            }
            self.act(oracle.set_settlement(series, price, force, day), "settlement_price", **fields)
        else:
            self.wait(series)
            self.compare_events(in_order=False)
            self.exchange.restart()
            self.exchange.apply(AdvanceTime(self.exchange.market.now))

    def give_close(self, series, day, units):
        self.act(
            self.oracle.record(series.root, day, close=units),
            "underlying",
            root=series.root,
            price=text(series, units),
            date=day,
        )


def sort_key(event):
    return event[:2] if event[1] in ("trade", "deleveraged", "liquidation") else event


def translate(messages, index, m, ones):
    match m:
        case reports.Accepted():
            return m.symbol, "accepted", m.id
        case reports.Rejected():
            return m.symbol, "rejected", m.id, str(m.reason)
        case reports.Filled(side=Side.SELL, liquidity=part) if part in CLOSED_OUT:
            own, other = (messages[index - 1], m)[:: -1 if part is Liquidity.BANKRUPTCY else 1]
            assert (own.liquidity, other.liquidity) == CLOSED_OUT
            qty = m.qty if own.side is Side.BUY else -m.qty
            return m.symbol, "deleveraged", m.trade, own.account, other.account, qty, m.price_units
        case reports.Liquidation():
            return "", "liquidation", m.account, m.equity_units, m.maintenance_units
        case reports.InsurancePayment():
            return "", "insurance", m.account, m.amount_units
        case reports.FundingPayment():
            return m.symbol, "funding", m.account, m.net, m.amount_units
        case marketdata.Funding():
            return m.symbol, "funding rate", Fraction(m.rate), m.price_units
        case reports.Filled(side=Side.SELL):
            fills = [
                (
                    each.order,
                    each.label,
                    str(each.liquidity),
                    each.filled,
                    each.average_units,
                    each.fee_units,
                )
                for each in (messages[index - 1], m)
            ]
            return m.symbol, "trade", *fills, m.qty, m.price_units
        case reports.SpreadFilled():
            prices = (m.price_units, m.near_price_units, m.far_price_units, m.average_units)
            return m.symbol, "spread", m.order, m.qty, m.left, *prices
        case reports.Busted():
            return m.symbol, "busted", m.account, m.trade, m.qty, m.price_units, m.fee_units
        case reports.PositionChanged() if m.formerly:
            return m.symbol, "adjusted", m.account, m.net, m.cost_units
        case events.NotionalSet():
            return m.root, "notional", money_to_units(m.notional)
        case reports.PositionChanged(net=0, cost_units=0) if (
            not isinstance(messages[0], reports.Busted) and not m.fee_units
        ):
            return m.symbol, "closed out", m.account
        case reports.Cancelled():
            return m.symbol, "cancelled", m.order, m.label, m.qty
        case reports.Amended():
            return m.symbol, "amended", m.order, m.label, m.left
        case reports.Converted():
            return m.symbol, "converted", m.order, m.label, m.price_units
        case reports.Suspended() | reports.Resumed() | reports.Triggered():
            return m.symbol, type(m).__name__.lower(), m.order, m.label
        case reports.Variation() if m.amount_units:
            return m.symbol, "variation", m.account, m.amount_units
        case reports.MarginCall():
            return "", "margin_call", m.account, m.amount_units
        case events.Settled(result=result):
            return (
                result.symbol,
                "settled",
                result.price * ones[result.symbol[:3]],
                str(result.method),
            )
    return None


@pytest.mark.parametrize("seed", seeds(9))
def test_the_market_agrees_with_the_oracle(seed):
    assert OracleComparison(seed).run(500)["accepted"]


@pytest.mark.parametrize("seed", seeds(9))
def test_the_market_and_the_oracle_agree_from_listing_to_the_last_correction(seed):
    assert LifeCycleComparison(seed).run(500)["accepted"]


@pytest.mark.parametrize("venue", [OVERNIGHT, ALWAYS_OPEN], ids=["overnight", "always open"])
def test_the_market_and_the_oracle_agree_under_other_hours(venue):
    runs = [
        kind(seed, venue).run(500)
        for seed in seeds(3)
        for kind in (OracleComparison, LifeCycleComparison)
    ]
    assert {"window", "trades", "final", "variation", "expired"} <= set(sum(runs, Counter()))


def test_the_long_flows_reach_every_outcome():
    expected = {"theoretical", "quote", "manual", "final", "closed out", "adjusted", "notional"}
    expected |= {"no_reference", "settlement_price refused", "final_price refused"}
    expected |= {"corrected by spot_trades", "corrected by underlying", "corrected by final_price"}
    expected |= {"corrected by settlement_price"}
    for seed in range(-1, -20, -1):
        expected -= set(LifeCycleComparison(seed).run(500))
        if not expected:
            break
    assert not expected


def test_the_flows_reach_every_outcome():
    expected = {"trade", "cancelled", "amended", "converted", "suspended", "resumed", "triggered"}
    expected |= {"auction", "trades", "quote", "previous", "final", "variation", "margin_call"}
    expected |= {"phase", "quantity", "tick", "price_limit", "validity", "no_liquidity", "margin"}
    expected |= {"would_trade", "unknown_order", "order_state", "order_terms"}
    expected |= {"open_orders", "too_many_trades", "no_position", "position_limit", "busted"}
    expected |= {f"relabelled by {kind}" for kind in ("amend", "cancel", "suspend", "resume")}
    expected |= {"rejected change keeps the label"}
    for seed in range(-1, -20, -1):
        expected -= set(OracleComparison(seed).run(500))
        if not expected:
            break
    assert not expected
