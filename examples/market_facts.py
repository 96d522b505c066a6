"""Measures the stylized facts of the simulated market, or of a recorded one.

python market_facts.py                 an hour of the simulated BFX, and one of ES
python market_facts.py RECORDED_FILE   the same figures for a recording
python market_facts.py --days 10       whole days of every simulated product
"""

import argparse
import asyncio
import datetime as dt
import statistics
from collections import Counter, defaultdict
from itertools import pairwise
from math import log, sqrt

from bursa_protocol import OrderRemoved, Phase, Trade
from bursa_sim import backtest

STEP_S = 10
# Each of these runs lasts an hour, like the recorded samples. The E-mini's is of the same hour.
HOURS = {
    "BFX": {"end": "2008-04-14T11:00", "config": '[market]\nstandard_products = ["BFX"]'},
    "ES": {"market": "chicago", "start": "2024-01-08T17:00", "end": "2024-01-08T18:00"},
}
DAY_STARTS = {
    "bucharest": "2008-04-14T11:00",
    "chicago": "2024-01-08T09:00",
    "crypto": "2025-01-06T12:00",
    "perpetuals": "2025-01-06T12:00",
}


class MarketObserver:
    def __init__(self, root=None):
        self.root = root
        self.volume = 0
        self.spreads, self.mids, self.signs = [], [], []
        # Counts the orders that left the book, by whether they had just traded.
        self.removed = Counter()

    async def strategy(self, trader, feed):
        books = [book for book in feed.books.values() if self.root in (None, book.definition.root)]
        book = min(books, key=lambda book: book.definition.expiry)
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
                self.volume += update.qty
                # An incoming order that fills several resting orders counts once.
                if update.aggressor and (trade is None or trade.time != update.time):
                    self.signs.append(1 if str(update.aggressor) == "buy" else -1)
                trade = update
            elif isinstance(update, OrderRemoved) and update.symbol == book.symbol:
                self.removed[trade is not None and trade.resting_ref == update.ref] += 1

    def volatility(self, seconds):
        """Returns the volatility of the whole run in percent, from returns over `seconds`."""
        mids = [*self.mids[:: seconds // STEP_S], self.mids[-1]]
        return 100 * sqrt(sum(log(after / before) ** 2 for before, after in pairwise(mids)))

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
            "Volatility, in percent": self.volatility(60),
            "Volume, in contracts": self.volume,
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


def print_facts(runs):
    for fact in runs[0]:
        values = [float(run[fact]) for run in runs]
        spread = f"  ({min(values):.2f} to {max(values):.2f})" if len(runs) > 1 else ""
        print(f"{fact:50}{statistics.median(values):9.2f}{spread}")


def print_days(market, days):
    """Prints each product's averages over runs of 24 hours, each with another seed."""
    start = dt.datetime.fromisoformat(DAY_STARTS[market])
    span = {"market": market, "start": start.isoformat()}
    roots = []

    async def list_roots(trader, feed):
        roots.extend(dict.fromkeys(book.definition.root for book in feed.books.values()))

    backtest({"me": list_roots}, end=(start + dt.timedelta(seconds=1)).isoformat(), **span)
    observers = defaultdict(list)
    for seed in range(1, days + 1):
        for root in roots:
            observers[root].append(MarketObserver(root))
        strategies = {root: observers[root][-1].strategy for root in roots}
        backtest(strategies, end=(start + dt.timedelta(days=1)).isoformat(), seed=seed, **span)
    for root, runs in observers.items():
        spread = statistics.median(spread for run in runs for spread in run.spreads)
        volatility = sqrt(statistics.fmean(run.volatility(1800) ** 2 for run in runs))
        volume = statistics.fmean(run.volume for run in runs)
        print(f"{root:5} spread {spread:.0f}, volatility {volatility:.2f}%, volume {volume:,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recorded", nargs="?")
    parser.add_argument("--days", type=int)
    options = parser.parse_args()
    if options.recorded:
        print_facts([measure(recorded=options.recorded)])
    elif options.days:
        for market in DAY_STARTS:
            print_days(market, options.days)
    else:
        for root, hour in HOURS.items():
            print(root)
            print_facts([measure(seed=seed, **hour) for seed in range(1, 21)])
