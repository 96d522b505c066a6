"""Measures the stylized facts of the simulated market, or of a recorded one.

python market_facts.py [RECORDED_FILE]
"""

import asyncio
import statistics
import sys
from collections import Counter
from itertools import pairwise
from math import log

from bursa_protocol import OrderRemoved, Phase, Trade
from bursa_sim import backtest

STEP_S = 10


class MarketObserver:
    def __init__(self):
        self.spreads, self.mids, self.signs = [], [], []
        # Counts the orders that left the book, by whether a trade happened at the same instant.
        self.removed = Counter()

    async def strategy(self, trader, feed):
        book = min(feed.books.values(), key=lambda book: book.definition.expiry)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.follow(feed, book))
            while True:
                await asyncio.sleep(STEP_S)
                if book.phase is Phase.CONTINUOUS and book.spread:
                    tick = book.round(book.best_bid.price, ticks=1) - book.best_bid.price
                    self.spreads.append(book.spread / tick)
                    self.mids.append(float(book.mid))

    async def follow(self, feed, book):
        trade = None
        async for update in feed:
            if isinstance(update, Trade) and update.symbol == book.symbol:
                # An incoming order that fills several resting orders counts once.
                if update.aggressor and (trade is None or trade.time != update.time):
                    self.signs.append(1 if str(update.aggressor) == "buy" else -1)
                trade = update
            elif isinstance(update, OrderRemoved) and update.symbol == book.symbol:
                self.removed[trade is not None and trade.time == update.time] += 1

    def facts(self):
        returns = [log(after / before) for before, after in pairwise(self.mids)]
        sizes = list(map(abs, returns))
        return {
            "Median spread, in ticks": statistics.median(self.spreads),
            "Share of orders that end without a trade": self.removed[False] / self.removed.total(),
            f"Kurtosis of {STEP_S}-second returns": kurtosis(returns),
            "Autocorrelation of returns, lag 1": autocorrelation(returns, [1]),
            "Autocorrelation of absolute returns, lags 1 to 10": autocorrelation(
                sizes, range(1, 11)
            ),
            "Autocorrelation of trade signs, lag 1": autocorrelation(self.signs, [1]),
            "Autocorrelation of trade signs, lags 10 to 20": autocorrelation(
                self.signs, range(10, 21)
            ),
        }


def kurtosis(values):
    mean = statistics.fmean(values)
    return statistics.fmean((x - mean) ** 4 for x in values) / statistics.pvariance(values) ** 2


def autocorrelation(values, lags):
    """Returns the mean autocorrelation over several lags."""
    return statistics.fmean(statistics.correlation(values[:-lag], values[lag:]) for lag in lags)


def measure(**options):
    observer = MarketObserver()
    backtest({"me": observer.strategy}, **options)
    return observer.facts()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        runs = [measure(recorded=sys.argv[1])]
    else:
        # Each run lasts an hour, like the recorded samples.
        hour = {"end": "2008-04-14T11:00", "config": '[market]\nstandard_products = ["BFX"]'}
        runs = [measure(seed=seed, **hour) for seed in range(1, 21)]
    for fact in runs[0]:
        values = [float(run[fact]) for run in runs]
        spread = f"  ({min(values):.2f} to {max(values):.2f})" if len(runs) > 1 else ""
        print(f"{fact:50}{statistics.median(values):6.2f}{spread}")
