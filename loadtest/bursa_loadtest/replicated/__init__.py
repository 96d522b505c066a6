"""Runs a replicated exchange on one machine, for the failover drill, the benchmarks and the tests.

`nats` starts a cluster of real NATS nodes, and `processes` starts the `bursa serve` processes that
share a journal on it. Both can kill, pause and restart their processes. Each process keeps its
ports from one start to the next, so that clients find it again.
"""
