"""Prints on how many seeds each strategy makes a profit after fees, for each product.

Exits with 1 if a naive strategy wins on more than three quarters of the seeds, or if the trader
who knows the fair value does not.
"""

import argparse
import sys
from collections import Counter

from tests.naive.strategies import INSIDER, STRATEGIES
from tests.naive.suite import MARKETS, run

parser = argparse.ArgumentParser(prog="python -m tests.naive", description=__doc__)
parser.add_argument("--market", action="append", choices=MARKETS)
parser.add_argument("--strategy", action="append", choices=STRATEGIES)
parser.add_argument("--seeds", type=int, default=20)
parser.add_argument("--minutes", type=int, default=10)
parser.add_argument("--latency-ms", type=float, default=0)
options = parser.parse_args()

failures = []
for row, name in enumerate(options.strategy or STRATEGIES):
    # Where the tick is wide, the insider has to wait a long time for a chance to trade.
    minutes = options.minutes * (4 if name == INSIDER else 1)
    wins, volume = Counter(), Counter()
    for market in options.market or MARKETS:
        for seed in range(1, options.seeds + 1):
            result = run(market, STRATEGIES[name], seed, minutes, options.latency_ms)
            for root, profit in result.pnl.items():
                # Two markets can have products with the same root.
                column = f"{root}PERP" if market == "perpetuals" else root
                wins[column] += profit > 0
                volume[column] += result.volume[root]
    if row == 0:
        print("| Strategy |", " | ".join(wins), "|\n" + "|---" * (len(wins) + 1) + "|")
    cells = [str(count) if volume[root] else "-" for root, count in wins.items()]
    print(f"| {name} |", " | ".join(cells), "|", flush=True)
    failures += [
        f"{name} won on {count} seeds in {root}."
        for root, count in wins.items()
        if (count > 0.75 * options.seeds) != (name == INSIDER)
    ]
sys.exit("\n".join(failures) or 0)
