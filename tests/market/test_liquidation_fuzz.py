"""Leveraged accounts in a market whose prices jump, with slices and snapshots at any point.

The harness checks the invariants after every command. One of them is that the watchlist names every
under-margined account, whatever the rounding.
"""

from collections import Counter
from contextlib import suppress
from decimal import Decimal
from random import Random

from bursa_protocol import Filled, InsurancePayment, Liquidity
from bursa_protocol.message import SECOND
from bursa_server.market import machine
from bursa_server.market.inputs.commands import AdvanceTime, TakeSlice
from bursa_server.market.inputs.values import OperatorError
from tests.market.harness import Exchange, from_snapshot, to_snapshot
from tests.market.modern import JUN, MAR, config
from tests.market.seeds import seeds
from tests.market.test_properties import ReportTracker, outcome

NAMES = "abcdef"
TERMS = {"mark_band_percent": "2", "max_qty": 8, "protection_ticks": 5}
PERCENT = {"margin": "10%", "maintenance_margin": "6.5%", "liquidation_fee": "0.7%"}
FLAT = {"margin": "90", "maintenance_margin": "60.005"}
FEES = {"default": {"maker": "-0.01%", "taker": "0.05%"}}


class Traders(Exchange):
    """An exchange with a twin, which gets every command and is often restored from a snapshot."""

    twin = None

    def __init__(self, seed):
        self.random = Random(seed)
        pick = self.random.choice
        rules = f"reduce_only_rests = true\ngains_count = {pick(['true', 'false'])}"
        dated = config(rules, "1", spreads=True, fees=FEES, **TERMS | pick([PERCENT, FLAT]))
        perpetual = config("", "1", perpetual=True, multiplier="0.7777", **TERMS | PERCENT)
        perpetual = "[products.Y]" + perpetual.partition("[products.X]")[2]
        super().__init__("2027-01-04T23:00", "", dated + perpetual, "1000", MAR)
        self.do("reference", symbol=JUN, price="1000")
        for root in "XY":
            self.do("index", root=root, price="1000")
        for name in NAMES:
            self.account(name, **({"collateral": "1000"} if name < "f" else {}))
        self.twin = from_snapshot(to_snapshot(self.market))

    def apply(self, command):
        try:
            return super().apply(command)
        finally:
            if self.twin is not None:
                with suppress(OperatorError):
                    machine.apply(self.twin, command)
                assert outcome(self.twin.outbox.take()) == outcome(self.output)

    def act(self):
        market, roll, pick = self.market, self.random.random(), self.random.choice
        is_busy = market.has_unfinished_step()
        if roll < (0.6 if is_busy else 0.1) and market.next_step < market.now + 5 * SECOND:
            self.apply(TakeSlice(market.next_step, 0, pick([1, 1, 3])))
        elif roll < 0.75 or is_busy:
            self.send_order()
        elif roll < 0.87:
            root = pick("XY")
            price = market.underlyings[root].index * Decimal(pick(["0.85", "0.96", "1.04", "1.15"]))
            self.do("index", root=root, price=f"{price:.2f}")
        elif roll < 0.94:
            self.do("deposit", account=pick(NAMES[:-1]), amount="700")
        elif roll < 0.96:
            with suppress(OperatorError):
                self.do("bust", trade=max(market.last_trade, 1))
        elif roll < 0.98:
            self.apply(TakeSlice(market.next_step, 0, 1))
        else:
            self.apply(AdvanceTime(market.now + SECOND))

    def send_order(self):
        pick, series = self.random.choice, self.market.series
        symbol = pick([MAR, JUN, "YPERP", "YPERP", f"{MAR}-{JUN}"])
        if symbol in series:
            mark = series[symbol].valuation.price
            terms = pick([{}, {}, {"tif": "open"}, {"reduce_only": True}, {"stop": mark // 10**4}])
        else:
            mark, terms = series[MAR].valuation.price - series[JUN].valuation.price, {}
        price = mark // 10**4 + pick([-40, -5, 0, 0, 5, 40])
        self.order(
            "", pick(["buy", "sell"]), pick([1, 4, 8]), price, pick(NAMES), None, symbol, **terms
        )


def run(seed, seen):
    ex, tracker = Traders(seed), ReportTracker()
    for _ in range(500):
        ex.act()
        tracker.read(ex)
        tracker.check(ex.market)
        seen.update(r.liquidity if isinstance(r, Filled) else r.kind for r in ex.reports)
        if ex.random.random() < (0.3 if ex.market.has_unfinished_step() else 0.02):
            stored = to_snapshot(ex.twin)
            assert stored == to_snapshot(ex.market), seed
            ex.twin = from_snapshot(stored)


def test_liquidations_keep_the_books_balanced_and_survive_a_snapshot():
    seen = Counter()
    for seed in seeds(1):
        run(seed + 1, seen)
    assert {Liquidity.LIQUIDATION, Liquidity.DELEVERAGING, InsurancePayment} <= set(seen)
