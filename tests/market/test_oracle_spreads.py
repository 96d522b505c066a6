"""The market and the oracle get the same random flow, in three series and their two spreads."""

from collections import Counter, defaultdict
from functools import cache

import pytest

from bursa_protocol import marketdata, reports
from bursa_protocol.enums import Side
from tests.market.oracle_series import Order
from tests.market.oracle_spreads import ROOT, WithSpreads, limits
from tests.market.seeds import seeds
from tests.market.test_oracle import ACCOUNTS, OracleComparison, text
from tests.market.venues import ALWAYS_OPEN, BUCHAREST, OVERNIGHT

KEYS = {"series": 3, "spreads": True, "spread_margin": "150"}
VENUES = [BUCHAREST, ALWAYS_OPEN, BUCHAREST, BUCHAREST, OVERNIGHT]


class SpreadComparison(OracleComparison):
    ORACLE = WithSpreads

    def __init__(self, seed, venue=None):
        super().__init__(seed, venue or VENUES[seed % len(VENUES)].changed(BFX=KEYS))
        self.weights = defaultdict(lambda: 1)
        self.weights |= {s.symbol: 0.01 for s in self.oracle.series.values() if s.root != ROOT}
        self.oracle.sync_spreads()
        # The limit price of each order, by its id. The exchange's own fills have the id 0.
        self.limit_prices = {0: None}

    def moves(self):
        return {self.enter: 75, self.change: 17, self.wait: 2, self.operate: 4, self.restart: 1}

    def restart(self, series):
        self.exchange.restart()
        self.exchange.at(self.oracle.now.isoformat())

    def spread_of(self, series):
        spreads = [each for each, _ in series.spreads]
        return self.random.choice(spreads) if spreads and self.random.random() < 0.4 else None

    def spread_price(self, spread, side=0):
        near, far = (leg.rounded(leg.reference or 0) for leg in (spread.near, spread.far))
        ticks = round(self.random.gauss(-side, self.random.choice([3, 3, 10])))
        return near - far + spread.tick(0) * ticks + (self.random.random() < 0.01)

    def enter(self, series):
        spread = self.spread_of(series)
        if series.reference is None and series.stage != "expired":
            self.set_reference(series, self.price(series))
            return
        if spread is None:
            super().enter(series)
            return
        pick, side = self.random.choice, self.random.choice([1, -1])
        qty = pick([0, 201]) if self.random.random() < 0.02 else pick([1, 2, 3, 5, 8, 13])
        price, id = self.spread_price(spread, side), self.exchange.last_id + 1
        terms = {"tif": pick(["day", "day", "day", "ioc"]), "label": f"#{id}" * (id % 2)}
        terms["stp"] = pick(["allow", "allow", "cancel_incoming", "cancel_resting"])
        if self.random.random() < 0.03:
            terms |= pick([{"tif": "fok"}, {"tif": "open"}, {"display": 1}, {"post_only": True}])
        order = Order(id, pick(list(ACCOUNTS)), side, qty, price, **terms)
        self.send(spread, order)
        self.oracle.enter_spread(spread, order)

    def change(self, series):
        spread = self.spread_of(series)
        if spread is None or not spread.orders:
            super().change(series)
            return
        pick, order = self.random.choice, self.random.choice(spread.orders).id
        kind = pick(["amend"] * 6 + ["cancel", "cancel", "suspend"])
        id, label = self.exchange.last_id + 1, self.new_label()
        if kind == "amend":
            qty, price = pick([None, 0, 1, 4, 20]), pick([None, self.spread_price(spread)])
            self.exchange.amend(order, qty, text(spread, price), new_label=label)
            self.oracle.apply_to_order(spread, "amend_spread", id, order, qty, price, label=label)
        else:
            getattr(self.exchange, kind)(order, new_label=label)
            answer = "cancel" if kind == "cancel" else "refuse"
            self.oracle.apply_to_order(spread, answer, id, order, label=label)

    def compare_events(self, in_order):
        self.oracle.sync_spreads()
        self.check_fills()
        super().compare_events(in_order)

    def check_fills(self):
        """Checks in the reports that both legs trade, and that no fill is worse than its limit."""
        legs = Counter()
        for m in self.exchange.reports:
            if isinstance(m, reports.Accepted):
                self.limit_prices[m.id] = m.price_units
            elif isinstance(m, reports.Amended | reports.Converted):
                self.limit_prices[m.order] = m.price_units
            elif isinstance(m, reports.Filled) and m.spread:
                legs[m.order, m.trade, m.symbol, m.side, m.qty, m.price_units] += 1
            elif isinstance(m, reports.Filled | reports.SpreadFilled):
                own, sign = self.limit_prices[m.order], 1 if m.side is Side.BUY else -1
                assert own is None or sign * m.price_units <= sign * own
            if isinstance(m, reports.SpreadFilled):
                near, far = m.symbol.split("-")
                legs[m.order, m.trade, near, m.side, m.qty, m.near_price_units] -= 1
                legs[m.order, m.trade + 1, far, Side(3 - m.side), m.qty, m.far_price_units] -= 1
                is_better = (
                    str(m.liquidity) == "maker" and m.price_units != self.limit_prices[m.order]
                )
                self.seen["kept the difference"] += is_better
        assert not any(legs.values())
        for each in self.exchange.published(marketdata.SpreadTrade):
            into = "a leg" if each.aggressor is None else "the spread"
            self.seen[f"implied into {into}" if each.implied else "spread against spread"] += 1
            far = self.oracle.series[each.symbol.split("-")[1]]
            self.seen["far leg held"] += not each.implied and each.far_price_units in limits(far)
        self.seen["both legs busted"] += len(self.exchange.published(marketdata.TradeBusted)) == 2
        triggered = {m.symbol for m in self.exchange.reports if isinstance(m, reports.Triggered)}
        self.seen["triggered in two legs"] += len(triggered) > 1

    def compare_state(self):
        super().compare_state()
        oracle, latest = self.oracle, self.exchange.listener.latest
        assert self.exchange.market.spreads.keys() == oracle.spreads.keys()
        for symbol, spread in oracle.spreads.items():
            queue = oracle.queue(spread, 1) + oracle.queue(spread, -1)
            assert self.exchange.book(symbol) == [(order.id, order.displayed) for order in queue]
        for symbol, book in (oracle.series | oracle.spreads).items():
            published = latest.get((symbol, marketdata.Implied), (None, 0, None, 0))
            assert published == oracle.quote_of(book)


@cache
def outcomes(seed):
    return SpreadComparison(seed).run(500)


@pytest.mark.parametrize("seed", seeds(10))
def test_the_market_agrees_with_the_oracle(seed):
    assert outcomes(seed)["accepted"]


def test_the_flows_reach_every_outcome():
    expected = {"implied into a leg", "implied into the spread", "spread against spread"}
    expected |= {"kept the difference", "far leg held", "both legs busted", "triggered in two legs"}
    expected |= {"leg_stopped", "too_many_trades", "self_trade", "margin", "position_limit"}
    expected |= {"price_limit", "order_terms", "phase", "would_trade", "converted", "variation"}
    expected |= {"relabelled by amend_spread"}
    for seed in range(30):
        expected -= set(+outcomes(seed))
        if not expected:
            break
    assert not expected
