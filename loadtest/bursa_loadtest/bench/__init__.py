"""Benchmarks. Where it can be, a `figure` is a ratio between two things measured in the same run.

A machine's speed drifts, so the two sides take turns and the median of the rounds' ratios is kept.
`suite` names the benchmarks, and each checks that its requests really were executed.

Without a server: the market `alone`, beside its `peers` and with `spreads`; and `backtests`.
One server: `served`, beside the `floor` or other `releases`; its `clients`; and `fix`, beside the
`fix_peer`. `venues` starts the servers, and `blast` sends them prepared bytes.
Several processes: `scaled` and `takeover`.
One user against another: `fairness`, where a `hog` runs the loads in `hogging`.
"""
