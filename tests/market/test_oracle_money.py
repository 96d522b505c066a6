"""The market and the oracle get the same random flow, under a random choice of the money rules."""

from collections import Counter
from fractions import Fraction
from functools import cache
from random import Random

import pytest

from bursa_protocol import marketdata
from bursa_protocol.enums import Topic
from bursa_protocol.units import money_from_units
from tests.market.modern import ask
from tests.market.oracle_series import Series
from tests.market.seeds import seeds
from tests.market.test_oracle import ACCOUNTS, LifeCycleComparison, OracleComparison, text
from tests.market.test_oracle_spreads import SpreadComparison
from tests.market.venues import ALWAYS_OPEN, BUCHAREST, OVERNIGHT


def fee_table(**tiers):
    return {tier: {"maker": maker, "taker": taker} for tier, (maker, taker) in tiers.items()}


FEES = [
    fee_table(default=("0.02%", "0.055%"), vip=("-0.0125%", "0.03%")),
    fee_table(default=("-0.005", "0.125"), member=("-0.015", "0.015")),
    fee_table(default=("0.3", "0.011%"), vip=("0", "0.07"), member=("0.001%", "1")),
]
EURO = {"ticks": [{"tick": "0.00005"}], "decimals": 5, "typical": "1.04", "limit_points": "0.0006"}
COIN = {"ticks": [{"tick": "0.00000001"}], "decimals": 8, "typical": "0.000023"}
# For each product, the choices of its contract, and the width of one tick as a percentage.
CONTRACTS = {
    "BFX": [({}, "0.0167"), (EURO | {"multiplier": "125000"}, "0.0048")],
    "TEL": [({}, "0.4"), ({"multiplier": "7.5"}, "0.4"), ({"multiplier": "12.34567"}, "0.4")],
    "USD": [(COIN | {"multiplier": "98765432.1"}, "0.0435"), ({"multiplier": "5"}, "0.0043")],
}


RULES = [
    *("trade at a fine price", "small contract rounded", "fund takes the remainder"),
    *("maker fee", "taker fee", "auction fee", "percentage fee", "rebate", "fee rounded once"),
    *("fee of a tier", "fee without a row for the tier", "bust takes a rebate back"),
    *("fee of an implied match", "fee of two spread orders"),
    *("mark is the index", "mark band holds the mark", "mark price ignores a self-trade"),
    *("mark band holds the settlement price", "manual price outside the mark band"),
    *("bust moves the mark price", "adjustment removes the index price"),
    *("percentage margin", "margin finer than a cent", "margin met to the cent"),
    *("gains count", "gains do not count", "withdraw done", "withdraw refused"),
    *("withdrawal ignores gains", "margin_call"),
    *("price band stops a new limit order", "price band stops a new unpriced order"),
    *("price band stops a market order", "price band stops a triggered order"),
    *("price band stops an amendment", "price band stops a resumption"),
    "price band stops a spread order",
    *("order would break up pairs", "reduce-only order would break up pairs"),
    "spread order closes pairs",
    *("forced cancel_incoming", "forced cancel_resting", "own self-trade prevention comes first"),
    *("reduce-only order rests", "reduce-only iceberg cut", "reduce-only order outlives the day"),
    *(
        f"reduce-only order {effect} {when}"
        for effect in ("cut", "cancelled")
        for when in ("on arrival", "after a fill", "after a spread's fill", "after a bust")
    ),
    *(f"reduce-only order cancelled by {why}" for why in ("a halt", "a call", "the close")),
    "reduce-only order amended",
    *("fok does not count reduce-only orders", "fok trades with a reduce-only order"),
    *("average price compared", "average price kept through a settlement"),
    *("bust restores the average", "position marked at the index"),
]


def random_venue(seed, spreads):
    pick = Random(f"venue {seed}").choice
    market = {
        "gains_count": pick([True, False]),
        "reduce_only_rests": pick([True, True, True, False]),
        "self_trade_prevention": pick(["allow", "allow", "cancel_incoming", "cancel_resting"]),
        "insurance_fund": pick(["0", "12.50"]),
    }
    products = {}
    for root, contracts in CONTRACTS.items():
        terms, tick = pick(contracts)
        products[root] = terms | {"margin": pick(["5%", "12.345%", "0.125", "33.333", "400"])}
        optional = {"fees": pick([*FEES, None])}
        for key, widths in (("mark_band", [0, 0.3, 2, 4]), ("price_band", [0, 2, 4, 6])):
            ticks = pick(widths)
            optional[f"{key}_percent"] = ticks and f"{ticks * float(tick):.5f}"
        products[root] |= {key: value for key, value in optional.items() if value}
    if spreads:
        paired = {"margin": "400", "spread_margin": pick(["0", "150", "500"])}
        products["BFX"] |= {"series": 3, "spreads": True} | pick([paired, paired, {}])
    return [BUCHAREST, ALWAYS_OPEN, OVERNIGHT][seed // 3 % 3].changed(market, **products)


class MoneyMoves:
    """Adds the moves that the money rules need to another comparison."""

    def moves(self):
        more = {self.give_index: 5, self.withdraw: 2, self.set_tier: 1, self.bust: 2}
        return super().moves() | more | {self.ask_for_positions: 6, self.give_news: 1}

    def send(self, book, order):
        """Aims some orders at the edge of a rule before it sends them."""
        oracle, chance = self.oracle, self.random.random
        if isinstance(book, Series):
            self.aim_at_reduce_only(book, order)
        elif (resting := oracle.resting_reduce_only(book.near)) and chance() < 0.5:
            # The spread order closes some of the position that a reduce-only order guards.
            order.account, order.side = resting[0].account, resting[0].side
            best = oracle.best_price(book, -order.side)
            order.price = order.price if best is None else best
        if order.account in oracle.collateral and chance() < 0.4:
            self.aim_at_margin(book, order)
        super().send(book, order)

    def aim_at_margin(self, book, order):
        oracle, name = self.oracle, order.account
        needed = oracle.with_order(book, order, order.qty, lambda: oracle.initial_margin(name))
        spare = self.random.choice([-1, 0, 0, -oracle.unrealized_pnl(name) // 2, 10**6])
        self.add_collateral(name, needed - oracle.funds(name) + spare)

    def add_collateral(self, name, money):
        self.set_collateral(name, max(self.oracle.collateral[name] + money, 0))

    def aim_at_reduce_only(self, series, order):
        pick, chance = self.random.choice, self.random.random
        resting = self.oracle.resting_reduce_only(series)
        holders = [name for name in ACCOUNTS if series.position(name)]
        if resting and order.price and chance() < 0.4:
            target = pick(resting)
            order.post_only = order.reduce_only = False
            order.stop = order.touch = order.until = None
            if chance() < 0.5:
                # It reaches such an order, and whatever is behind it.
                order.side, order.qty, order.tif = -target.side, pick([1, 2]), "fok"
                order.price = self.oracle.queue(series, target.side)[-1].price
            else:
                # It closes some of the position that such an order guards.
                order.side, order.account, order.tif = target.side, target.account, "ioc"
                order.price = self.oracle.best_price(series, -order.side) or order.price
        elif holders and chance() < 0.3:
            order.account, order.reduce_only = pick(holders), True
            order.side = -1 if series.position(order.account) > 0 else 1
            order.price = order.price and self.price(series, 3 * order.side)

    def give_index(self, series):
        price = self.price(series)
        price += series.tick(price) * self.random.choice([0, Fraction(1, 2), Fraction(-37, 100)])
        self.set_index(series, price)

    def set_index(self, series, price):
        self.oracle.set_index(series.root, price)
        self.act(True, "index", root=series.root, price=text(series, price))

    def give_news(self, series):
        """News changes nothing in the market, whatever it means to simulated traders."""
        self.act(True, "news", root=series.root, text="Rates rise", move_percent="-3")
        assert [news.text for news in self.exchange.published(marketdata.News)] == ["Rates rise"]

    def withdraw(self, series):
        oracle, name = self.oracle, self.random.choice(list(self.oracle.collateral))
        amount = oracle.withdrawable(name) + self.random.choice([0, 1, 1])
        if 0 < amount <= oracle.collateral[name]:
            is_allowed = oracle.withdraw(name, amount)
            self.act(is_allowed, "withdraw", account=name, amount=money_from_units(amount))
        else:
            self.set_collateral(name, ACCOUNTS[name][1] or 100_000)

    def set_tier(self, series):
        name = self.random.choice(list(ACCOUNTS))
        tier = self.oracle.tiers[name] = self.random.choice(["default", "vip", "vip", "member"])
        self.act(True, "account", name=name, fee_tier=tier)

    def change(self, series):
        """Often changes a reduce-only order, because they are few among all orders."""
        orders = [order for order in series.orders if order.reduce_only]
        if orders and self.random.random() < 0.5:
            self.change_order(series, self.random.choice(orders).id, self.kind_of_change())
        else:
            super().change(series)

    def bust(self, series):
        number = self.random.choice([t.number for t in series.trades[-4:]] or [10**6])
        self.act(self.oracle.bust(series, number), "bust", trade=number)

    def ask_for_positions(self, series):
        name = self.random.choice(list(ACCOUNTS))
        answers = {each.symbol: each for each in ask(self.exchange, name, Topic.ALL_POSITIONS)}
        for each in self.oracle.series.values():
            if each.symbol in answers:
                self.compare_position(each, name, answers.pop(each.symbol))
            else:
                assert (each.exposure(name), each.variation(name, each.mark or 0)) == (0, 0)
                assert self.oracle.figures(each, name).fees == 0
        assert not answers

    def compare_position(self, series, name, answer):
        net, live, mark = series.position(name), series.live(name), series.mark
        average, paid, fees = self.oracle.figures(series, name)
        pnl = series.variation(name, mark or 0)
        assert (answer.net, answer.buys, answer.sells) == (net, live[1], live[-1])
        assert (answer.mark_units, answer.open_profit_units, answer.fees_units) == (mark, pnl, fees)
        assert answer.realized_units + answer.unrealized_units == paid + pnl
        if not net:
            assert (answer.average_units, answer.unrealized_units) == (None, 0)
        elif average is not None:
            # The market rounds the average at each fill, and a bust magnifies that rounding.
            assert abs(answer.average_units - average * 10_000) < 100
            gain = net * (series.exact_value(mark) - series.exact_value(average))
            assert abs(answer.unrealized_units - gain) < 1
            self.seen["average price compared"] += 1
            self.seen["average price kept through a settlement"] += paid != 0
        if net and series.follows_index:
            self.seen["position marked at the index"] += 1

    def compare_state(self):
        super().compare_state()
        for series in self.oracle.series.values():
            if series.mark != series.free_mark:
                self.seen[
                    "mark is the index" if series.follows_index else "mark band holds the mark"
                ] += 1


class WithSpreads(MoneyMoves, SpreadComparison):
    def __init__(self, seed):
        super().__init__(seed, random_venue(seed, spreads=True))
        self.weights |= {each.symbol: 0.3 for each in self.oracle.of("USD")}


class AroundExpiry(MoneyMoves, LifeCycleComparison):
    def __init__(self, seed):
        super().__init__(seed, random_venue(seed, spreads=False))


class Outright(MoneyMoves, OracleComparison):
    def __init__(self, seed):
        super().__init__(seed, random_venue(seed, spreads=False))


@cache
def outcomes(seed):
    kind = [WithSpreads, Outright, WithSpreads, AroundExpiry][seed % 4]
    return kind(seed).run(400 if kind is AroundExpiry else 300)


@pytest.mark.parametrize("seed", seeds(4))
def test_the_market_agrees_with_the_oracle(seed):
    assert outcomes(seed)["accepted"]


def test_every_rule_decides_some_outcome():
    counts = Counter()
    # The first seven seeds reach every rule. If a change to the flows ends that, more are run.
    for seed in (6, 13, 22, 32, 42, 43, 54, *range(60, 120)):
        counts += outcomes(seed)
        if all(counts[rule] for rule in RULES):
            break
    assert [rule for rule in RULES if not counts[rule]] == []
