"""The commands that drive a market: the demo, strategies, scripts, replay, load and benchmarks.

Each command reads its options and prints its result. The work is done by the package that it calls,
which is imported only when the command runs, so that `bursa` starts quickly.
"""
