"""The benchmarks of backtests.

`simulated.py` times the simulated traders, and `recorded.py` times L2 data beside hftbacktest. Both
run the strategy in `quoting.py`. `level_data.py` generates the L2 data, and `hftbacktest_peer.py`
is the same strategy for hftbacktest.
"""
