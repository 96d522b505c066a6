"""Commands that drive a market for you: the demo, scripts, replay, load and benchmarks.

Each reads its options and prints its result. The work is done in the package that it calls.
"""
