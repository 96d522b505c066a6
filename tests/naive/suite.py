"""Runs one strategy on every product of a market."""

import datetime as dt
from functools import partial

from bursa_sim import Traders, backtest
from bursa_sim.backtesting.config import BacktestConfig
from tests.naive.strategies import Trading

# The start of each market's runs. Each includes a change in the daily pattern of activity, or
# a funding payment.
MARKETS = {
    "bucharest": "2008-04-14T10:25",
    "chicago": "2024-01-08T08:25",
    "crypto": "2025-01-06T12:55",
    "perpetuals": "2025-01-06T15:58",
}


def run(market, strategy, seed, minutes, latency_ms, config=""):
    """Returns a result with one copy of the strategy for each product, named by its root."""
    insiders = []

    async def insider(trader, feed, fair_value):
        insiders.append(fair_value)

    async def trade(root, trader, feed):
        await strategy(Trading(trader, feed, root, lambda symbol: insiders[0](symbol)))

    start = dt.datetime.fromisoformat(MARKETS[market])
    roots = BacktestConfig(market, config).settings.products
    # No strategy may be held back by its margin.
    collateral = "".join(f"accounts.{root}.collateral = {10**9}\n" for root in roots)
    return backtest(
        {root: partial(trade, root) for root in roots},
        market=market,
        config=collateral * (market == "perpetuals") + config,
        start=start.isoformat(),
        end=(start + dt.timedelta(minutes=minutes)).isoformat(),
        seed=seed,
        latency_ms=latency_ms,
        traders=Traders(own=[insider]),
    )
