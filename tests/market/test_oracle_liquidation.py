"""The market and the oracle get the same leveraged flow, in which prices crash."""

import datetime as dt
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache
from random import Random

import pytest

from bursa_protocol import marketdata
from bursa_server.market.inputs.commands import AdvanceTime
from bursa_server.runtime.clock import parse_time
from tests.market.harness import Exchange
from tests.market.oracle_liquidation import Liquidation
from tests.market.oracle_series import Order
from tests.market.seeds import seeds
from tests.market.test_oracle import ACCOUNTS
from tests.market.test_oracle_money import CONTRACTS, MoneyMoves, random_venue
from tests.market.test_oracle_spreads import SpreadComparison

SECOND = dt.timedelta(seconds=1)
RULES = [
    *(f"margin stops {what}" for what in ("an order", "a triggered order")),
    *("margin stops a resumption", "others' reserves, to the cent"),
    *(f"reduce-only order {effect} by deleveraging" for effect in ("cut", "cancelled")),
    *("margin with a reserve, to the cent", "loss of a closing order, to the cent"),
    *("share of the equity, to the cent", "margin of what is left, to the cent"),
    *("maintenance margin met to the cent", "maintenance margin missed by a cent"),
    *("check after a step of the same instant", "no index price", "saved before its turn"),
    *("liquidation cancels an order", "series not trading is skipped", "position is spared"),
    *("part of a position is enough", "max_qty stops a liquidation", "limit stops a liquidation"),
    *("liquidation beyond the band", "liquidation at an implied price", "liquidation triggers"),
    *("liquidation fee", "liquidation pays the taker fee", "liquidation cannot be busted"),
    *("taken again", "cascade", "liquidation price compared"),
    *("stale order", "equity covers a drift"),
    *("bankruptcy waits", "bankrupt without a position", "bankrupt in several series"),
    *("highest P&L goes first", "equal P&L goes by name", "insurance", "fund below zero"),
    *("no sample outside trading", "side too thin for a sample", "sample held"),
    *("impact price of several levels", "impact price of an iceberg"),
    *("interest clamped", "rate capped", "no funding without a sample"),
    *("longs pay", "shorts pay", "fund takes the remainder of funding"),
]


def leveraged_venue(seed):
    pick = Random(f"leverage {seed}").choice
    venue, products = random_venue(seed, spreads=False), {}
    for root in CONTRACTS:
        table = venue.table(root)
        value = float(table["typical"]) * float(table["multiplier"])
        money = f"{value / 10:.3f}", f"{value / 19:.3f}"
        margin, maintenance = pick([("10%", "5%"), ("7.5%", "6.125%"), ("4%", "4%"), money])
        products[root] = {
            "margin": margin,
            "maintenance_margin": maintenance,
            "liquidation_fee": pick([None, "0.5%", "1.005"]),
            "mark_band_percent": pick(["0.5", "3", "20"]),
            "price_band_percent": pick([None, None, "2", "12"]),
            "max_qty": pick([13, 200]),
            "limit_points": None,
            "limit_percent": pick(["15", "40"]),
        }
    products["TEL"]["series"] = 1
    products["BFX"] |= {"series": 2, "spreads": True}
    products[pick(["USD", "USD", "TEL"])] |= {
        "perpetual": True,
        "limit_percent": False,
        "final": "operator",
        "funding_hours": pick([1, 2, 8]),
        "funding_impact_qty": pick([1, 4, 12]),
        "funding_interest_percent": pick(["0.01", "-0.003"]),
        "funding_clamp_percent": pick(["0.05", "0.3"]),
        "funding_cap_percent": pick(["0.75", "0.1"]),
    } | dict.fromkeys(["series", "months"])
    return venue.changed(**products)


class Crashes(MoneyMoves, SpreadComparison):
    ORACLE = Liquidation
    STARTS = ("2008-04-25T11:00", "2008-04-17T15:00", "2008-06-19T14:00", "2008-06-20T07:00")

    def __init__(self, seed):
        super().__init__(seed, leveraged_venue(seed))
        self.exchange.apply = self.apply
        # Most of the flow is in one or two series, so that their books are deep enough to matter.
        self.weights = defaultdict(lambda: self.random.choice([0.05, 0.05, 1]))
        if seed % 3 == 0:
            self.weights |= {each.symbol: 1 for each in self.oracle.of("BFX")}
        self.weights |= {each.symbol: 1 for each in self.oracle.perpetuals()}
        for name in ("ana", "boss"):
            self.set_collateral(name, 1_000_000)

    def open_series(self):
        for series in self.oracle.series.values():
            if not series.funding and series.stage != "expired":
                self.set_reference(series, self.typical(series))
            if series.funding or self.random.random() < 0.7:
                self.set_index(series, self.typical(series) + Fraction(1, 4))

    def moves(self):
        trading = {self.enter: 30, self.change: 8, self.open_position: 12, self.quote: 8}
        trading[self.suspend_and_resume] = 3
        prices = {self.crash: 7, self.give_index: 7, self.set_leverage: 6}
        clock = {self.pass_seconds: 16, self.wait: 1, self.go_to_funding: 3}
        others = {self.operate: 2, self.bust: 1, self.withdraw: 1, self.set_tier: 1}
        return trading | prices | clock | others | {self.restart: 1, self.ask_for_positions: 3}

    def clock_moves(self):
        return [self.wait, self.pass_seconds, self.go_to_funding]

    # Orders

    def price(self, series, side=0):
        percent = self.random.gauss(-side / 2, self.random.choice([1, 1, 1, 6]))
        mark = series.mark or self.typical(series)
        return series.rounded(mark * Fraction(round(10_000 + 100 * percent), 10_000))

    def spread_price(self, spread, side=0):
        far = spread.far.rounded(spread.far.mark or 0)
        return self.price(spread.near, side) - far

    def aim_at_margin(self, book, order, returns=False):
        if shortfalls := self.oracle.shortfalls(book, order, order.qty, order.price, returns):
            self.add_collateral(order.account, max(shortfalls.values()) - self.random.randint(0, 1))

    def aim_at_reduce_only(self, series, order):
        super().aim_at_reduce_only(series, order)
        if (net := series.position(order.account)) and self.random.random() < 0.4:
            # It reduces or reverses the position, often through the mark price.
            order.side, order.reduce_only = -1 if net > 0 else 1, self.random.random() < 0.3
            order.price = order.price and self.price(series, -order.side)

    def place(self, series, name, side, qty, price, **terms):
        """Enters an order, with just the collateral that it needs."""
        self.compare_events(in_order=True)
        order = Order(self.exchange.last_id + 1, name, side, qty, price, **terms)
        if shortfalls := self.oracle.shortfalls(series, order, qty, price):
            self.add_collateral(name, max(shortfalls.values()))
        SpreadComparison.send(self, series, order)
        self.oracle.begin_match_event()
        self.oracle.enter(series, order)

    def compare_events(self, in_order):
        super().compare_events(in_order)
        self.exchange.reports, self.exchange.events, self.exchange.updates = [], [], []

    def open_position(self, series):
        qty, price = self.random.choice([4, 13, 13]), self.price(series)
        for name, side in zip(self.random.sample(list(ACCOUNTS), 2), (1, -1), strict=True):
            self.place(series, name, side, qty, price)
        if self.random.random() < 0.3:
            self.place(series, name, 1, qty, self.price(series, 30), reduce_only=True)

    def suspend_and_resume(self, series):
        """Suspends and amends an order, and resumes it with about the collateral that it needs."""
        for order in self.oracle.queue(series, self.random.choice([1, -1]))[:1]:
            for kind in ("suspend", "amend"):
                self.change_order(series, order.id, kind)
                self.compare_events(in_order=True)
            self.aim_at_margin(series, order, returns=True)
            self.change_order(series, order.id, "resume")

    def quote(self, series):
        for side in (1, -1):
            qty = self.random.choice([2, 5, 13])
            self.place(series, "fund", side, qty, self.price(series, 4 * side))

    # Prices and money

    def crash(self, series):
        percent = self.random.choice([-14, -7, -5, -4, -3, 3, 4, 6, 8, 15])
        price = (series.index or self.typical(series)) * (100 + percent) // 100
        self.set_index(series, price)

    def set_leverage(self, series):
        """Brings the accounts on one side of a series near their maintenance margin, or below."""
        oracle, side = self.oracle, self.random.choice([1, -1])
        for name in [name for name in oracle.collateral if side * series.position(name) > 0]:
            needed = oracle.maintenance_margin(name)
            equity = self.random.choice([needed, needed - 1, needed * 11 // 10, needed // 2, -1])
            self.add_collateral(name, equity - oracle.equity(name))

    # Time

    def apply(self, command):
        """Applies a command to the market. Any request or action makes a check due."""
        effects = Exchange.apply(self.exchange, command)
        self.oracle.is_check_due |= not isinstance(command, AdvanceTime)
        return effects

    def pass_seconds(self, series):
        self.go_to(self.oracle.now + SECOND * self.random.choice([1, 1, 1, 2, 5]))

    def go_to_funding(self, series):
        [perpetual] = self.oracle.perpetuals()
        until = self.oracle.next_funding(perpetual) - SECOND * self.random.randint(0, 1)
        self.go_to(until)

    # Comparisons

    def compare_state(self):
        super().compare_state()
        for series in self.oracle.perpetuals():
            rate, time = self.exchange.listener.latest[series.symbol, marketdata.FundingRate]
            assert (rate and Fraction(rate)) == self.oracle.funding_rate(series)
            expected = self.oracle.next_funding(series).isoformat()
            assert time == parse_time(expected, self.exchange.market.timezone)

    def compare_account(self, name):
        expected = self.oracle.maintenance_margin(name) if name in self.oracle.collateral else None
        assert super().compare_account(name).maintenance_units == expected

    def compare_position(self, series, name, answer):
        super().compare_position(series, name, answer)
        assert (answer.funding_units or 0) == self.oracle.funded[series, name]
        assert answer.liquidation_price_units == self.oracle.liquidation_price(series, name)
        self.seen["liquidation price compared"] += answer.liquidation_price_units is not None


@cache
def outcomes(seed):
    return Crashes(seed).run(130)


@pytest.mark.parametrize("seed", seeds(2))
def test_the_market_agrees_with_the_oracle(seed):
    assert outcomes(seed)["accepted"]


def test_every_rule_decides_some_outcome():
    counts = Counter()
    # The first six seeds reach every rule. If a change to the flows ends that, more are run.
    for seed in (9, 16, 20, 48, 52, 54, *range(60, 200)):
        counts += outcomes(seed)
        if all(counts[rule] for rule in RULES):
            break
    assert [rule for rule in RULES if not counts[rule]] == []
