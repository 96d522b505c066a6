import asyncio
import random
import runpy
import statistics
from collections import Counter
from decimal import Decimal

import pytest

from bursa_protocol import Phase, Settlement
from bursa_sim import Traders, backtest
from tests.support.repository import ROOT

BFX = '[market]\nstandard_products = ["BFX"]\n'


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


async def cross_at_random(trader, feed):
    """Is flat again after every two trades, so that luck does not hide its trading costs."""
    while True:
        for side in random.sample(["buy", "sell"], 2):
            await asyncio.sleep(random.expovariate(1 / 5))
            trader.order("BFX08JUN", side, 1, type="market", tif="ioc")


def test_over_twenty_seeds_random_trading_loses_and_the_example_maker_is_sometimes_picked_off():
    strategies = {"chance": cross_at_random, "maker": example("market_maker.py")["strategy"]}
    results = [
        backtest(strategies, end="2008-04-14T10:20", seed=seed, latency_ms=5, config=BFX)
        for seed in range(1, 21)
    ]

    assert max(result.pnl["chance"] for result in results) < 0
    gains = [result.markouts["maker"][10] for result in results if result.volume["maker"]]
    assert sum(gain < 0 for gain in gains) >= 3
    assert sum(gain > 0 for gain in gains) >= 3


def test_the_market_shows_the_stylized_facts_of_a_real_one():
    facts = example("market_facts.py")["measure"](end="2008-04-14T13:00", config=BFX)
    spread, unfilled, kurtosis, returns, sizes, signs, later_signs = facts.values()
    assert 1 <= spread <= 3
    assert 0.8 < unfilled < 0.98
    assert kurtosis > 4
    assert abs(returns) < 0.15
    assert sizes > 0.03
    assert signs > 0.3 > later_signs > 0.02


def test_a_custom_product_runs_for_months_through_auctions_and_rolls():
    product = """
        [market]
        standard_products = []
        [products.OIL]
        multiplier = "10"
        ticks = [{ tick = "0.05" }]
        decimals = 2
        final = "spot"
        limit_percent = "10"
    """
    settlements, unpriced, open_interest = [], set(), {}

    async def watch(trader, feed):
        async for update in feed:
            if isinstance(update, Settlement):
                settlements.append(update)
                await asyncio.sleep(1)
                books = feed.books.values()
                unpriced.update(b.symbol for b in books if b.phase is Phase.AWAITING_FINAL)
                open_interest[str(update.date)] = {b.symbol: b.open_interest for b in books}

    traders = Traders(activity=0.01, prices={"OIL": "100"})
    backtest({"me": watch}, start="2008-05-26", end="2008-09-24", config=product, traders=traders)

    methods = Counter(str(settlement.method) for settlement in settlements)
    assert [
        settlement.symbol for settlement in settlements if str(settlement.method) == "final"
    ] == [
        "OIL08JUN",
        "OIL08SEP",
    ]
    assert (unpriced, methods["auction"] > 20) == (set(), True)
    assert 50 < min(s.price for s in settlements) < max(s.price for s in settlements) < 200
    before, after = open_interest["2008-06-10"], open_interest["2008-06-19"]
    assert after["OIL08JUN"] < before["OIL08JUN"]
    assert after["OIL08SEP"] > before["OIL08SEP"]


def fair_values(seed=1, strategy=None, **settings):
    seen = []

    async def insider(trader, feed, fair_value):
        while True:
            await asyncio.sleep(60)
            seen.append([fair_value(symbol) for symbol in ("BFX08JUN", "BFX08DEC")])

    strategies = {"me": strategy} if strategy else {}
    traders = Traders(own=[insider], **settings)
    backtest(strategies, end="2008-04-14T10:30:30", seed=seed, config=BFX, traders=traders)
    return seen


def test_one_value_serves_all_expiries_and_volatility_scales_its_moves():
    def moves(seen):
        return statistics.stdev(near for near, _ in seen)

    usual = fair_values()
    assert {round(far / near, 3) for near, far in usual} == {Decimal("1.025")}
    assert 2.9 < moves(fair_values(volatility=3)) / moves(usual) < 3.1
    assert moves(fair_values(volatility=0)) < 1


def test_a_strategy_does_not_move_the_fair_value():
    assert fair_values(strategy=cross_at_random) == fair_values() != fair_values(seed=2)


def test_a_plain_strategy_serves_as_a_custom_trader():
    traders = Traders(informed=0, momentum=0, noise=0, own=[cross_at_random])
    result = backtest({}, end="2008-04-14T10:05", config=BFX, traders=traders)
    assert len(result.trades()) > 30


@pytest.mark.parametrize(
    "settings",
    [
        {"makers": -1},
        {"noise": 1.5},
        {"noise": True},
        {"volatility": float("nan")},
        {"activity": 0},
        {"prices": {"TEL": "0"}},
        {"own": ["file.py"]},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Traders(**settings)
