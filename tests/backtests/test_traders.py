import asyncio
import random
import runpy
import statistics
from collections import Counter
from decimal import Decimal

import pytest

from bursa_protocol import Phase, Settlement
from bursa_sim import Traders, backtest
from tests.backtests.test_backtest import idle
from tests.naive import suite
from tests.naive.strategies import FOR_PERPETUALS, INSIDER, STRATEGIES
from tests.support.repository import ROOT

BFX = '[market]\nstandard_products = ["BFX"]\n'
BFX_TICK_VALUE = Decimal("0.5")


def example(name):
    return runpy.run_path(str(ROOT / "examples" / name))


async def cross_at_random(trader, feed):
    """Is flat again after every two trades, so that luck does not hide its trading costs."""
    while True:
        for side in random.sample(["buy", "sell"], 2):
            await asyncio.sleep(random.expovariate(1 / 5))
            trader.order("BFX08JUN", side, 1, type="market", tif="ioc")


@pytest.mark.parametrize("name", [name for name in STRATEGIES if name not in FOR_PERPETUALS])
def test_only_the_strategy_with_information_makes_money(name):
    """This is a sample of `make naive`. A strategy that waits may win a little by luck."""
    # The insider trades only a few times in ten minutes.
    minutes = 60 if name == INSIDER else 10
    result = suite.run("bucharest", STRATEGIES[name], 1, minutes, 0, config=BFX)
    ticks_per_contract = result.pnl["BFX"] / max(result.volume["BFX"], 100) / BFX_TICK_VALUE
    assert result.volume["BFX"] > 0
    assert ticks_per_contract > 1 if name == INSIDER else ticks_per_contract < 0.5


def test_waiting_at_the_best_price_earns_about_nothing_and_crossing_the_spread_loses():
    def ticks_gained(name):
        result = suite.run("bucharest", STRATEGIES[name], 2, 30, 0, config=BFX)
        return result.markouts["BFX"][1] / BFX_TICK_VALUE

    assert ticks_gained("Trade at random") < -0.4 < ticks_gained("Join the best price") < 0.05


def test_the_market_shows_the_stylized_facts_of_a_real_one():
    facts = example("market_facts.py")["measure"](end="2008-04-14T13:00", config=BFX)
    spread, unfilled, kurtosis, returns, sizes, signs, later_signs, *_ = facts.values()
    assert 1 <= spread <= 3
    assert 0.7 < unfilled < 0.98
    assert kurtosis > 4
    assert abs(returns) < 0.15
    assert sizes > 0.03
    assert signs > 0.3 > later_signs > 0.02


def mids_with(strategy, end="2008-04-14T12:35", config=BFX):
    """Returns the nearest series' mid price after each minute, and the result."""
    mids = []

    async def watch(trader, feed):
        while True:
            await asyncio.sleep(60)
            mids.append(float(feed.books["BFX08JUN"].mid))

    strategies = {"me": strategy, "watch": watch}
    return mids, backtest(strategies, start="2008-04-14T12:00", end=end, config=config)


def test_impact_is_concave_and_about_half_of_it_lasts():
    def impact(contracts):
        async def buy(trader, feed):
            for second in range(1, 601):
                if qty := contracts * second // 600 - trader.portfolio.position("BFX08JUN"):
                    trader.buy("BFX08JUN", qty, type="market", tif="ioc")
                await asyncio.sleep(1)

        moved = [mid - base for mid, base in zip(mids_with(buy)[0], usual, strict=True)]
        return statistics.fmean(moved[7:10]), statistics.fmean(moved[-5:])

    usual, _ = mids_with(idle)
    # About 500 contracts usually trade in ten minutes.
    (small, _), (peak, lasting) = impact(125), impact(500)
    assert 1.5 < peak / small < 3
    assert 1 / 3 < lasting / peak < 2 / 3


def test_trades_between_strategies_do_not_move_the_market():
    async def trade_with_oneself(trader, feed):
        # The agents do not quote the fourth series.
        book = feed.books["BFX09MAR"]
        for _ in range(100):
            trader.buy(book.symbol, 200, book.limits.low)
            trader.sell(book.symbol, 200, book.limits.low)
            await asyncio.sleep(1)

    config, end = BFX + 'self_trade_prevention = "allow"', "2008-04-14T12:05"
    mids, result = mids_with(trade_with_oneself, end, config)
    assert (result.volume["me"], mids) == (40_000, mids_with(idle, end, config)[0])


@pytest.mark.parametrize(
    ("market", "symbol", "start", "wait_s", "end"),
    [
        ("chicago", "ES24MAR", "2024-01-08T14:59:20", 20, "2024-01-08T16:00:01"),
        ("crypto", "BTC25JAN", "2025-01-07T07:58", 100, "2025-01-07T08:00:01"),
        # The first is in the last second of continuous trading, and the second in the closing call.
        ("bucharest", "TEL08JUN", "2008-04-14T16:14", 59.9, "2008-04-14T16:30:01"),
        ("bucharest", "TEL08JUN", "2008-04-14T16:29", 59.9, "2008-04-14T16:30:01"),
    ],
)
def test_trading_with_oneself_does_not_set_the_settlement_price(market, symbol, start, wait_s, end):
    books, mids = [], []

    async def bang_the_close(trader, feed):
        book = feed.books[symbol]
        await asyncio.sleep(wait_s)
        books.append(book)
        mids.append(book.mid)
        for _ in range(10):
            trader.buy(symbol, 200, book.limits.low)
            trader.sell(symbol, 200, book.limits.low)
        await asyncio.sleep(0.2)
        await trader.cancel_all()

    span = {"market": market, "start": start, "end": end}
    backtest({"me": bang_the_close}, traders=Traders(activity=0.3), **span)
    # The orders really trade with the agents, which moves the price a little. The limit is far.
    assert books[0].settlements[-1].price / mids[0] > Decimal("0.97")


def test_the_market_is_busier_by_day_than_by_night():
    def volume(start, end):
        span = {"start": f"2024-01-09T{start}", "end": f"2024-01-09T{end}"}
        return backtest({}, market="chicago", **span).trades().qty.sum()

    assert volume("08:30", "08:35") > 10 * volume("01:00", "01:05") > 0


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
    backtest(strategies, end="2008-04-14T10:15:30", seed=seed, config=BFX, traders=traders)
    return seen


def test_one_value_serves_all_expiries_and_volatility_scales_its_moves():
    def moves(seen):
        return statistics.stdev(near for near, _ in seen)

    usual = fair_values()
    # The rate of carry moves too, so that a calendar spread has a risk of its own.
    ratios = {round(far / near, 4) for near, far in usual}
    assert Decimal("1.022") < min(ratios) < max(ratios) < Decimal("1.028")
    assert 2.9 < moves(fair_values(volatility=3)) / moves(usual) < 3.1
    assert moves(fair_values(volatility=0)) < 1


def test_a_strategy_changes_the_fair_value_only_by_the_impact_of_its_position():
    # After every second trade, the strategy is flat again.
    pairs = zip(fair_values(strategy=cross_at_random), fair_values(), strict=True)
    gaps = [abs(moved - usual) for (moved, _), (usual, _) in pairs]
    assert min(gaps) == 0 < max(gaps) < 1
    assert fair_values() != fair_values(seed=2)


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
