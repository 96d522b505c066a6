"""Tries strategy.py with 20 pairs of parameters, in as many processes as there are cores.

python sweep.py [END]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

from strategy import strategy

from bursa_sim import backtest

# The strategy trades one product, so simulating the others would only waste time.
CONFIG = '[market]\nstandard_products = ["BFX"]'


def trial(end, parameters):
    every_s, max_position = parameters
    configured = partial(strategy, every_s=every_s, max_position=max_position)
    # With one seed, every trial sees the same path of the fair value.
    return backtest({"me": configured}, end=end, seed=1, latency_ms=5, config=CONFIG)


if __name__ == "__main__":
    end = sys.argv[1] if len(sys.argv) > 1 else "2008-04-14T16:00"
    grid = list(product((0.5, 1, 2, 5, 15), (1, 2, 5, 10)))
    print("every_s  max_position    profit  drawdown")
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(trial, end), grid)
        for (every_s, max_position), result in zip(grid, results, strict=True):
            print(f"{every_s:7}{max_position:14}{result.pnl['me']:10}{result.drawdown['me']:10}")
