"""Checks that the simulated markets reward information and nothing else.

`make naive` runs each strategy of `strategies.py` on each market of `suite.py`, and prints the
table of traders.md#naive-strategies. To add a market or a strategy, add a line to `MARKETS` or
`STRATEGIES`.
"""
