"""A replicated exchange on one machine: real NATS nodes and `bursa serve` processes.

The drill, the benchmarks and the tests share it. Each process keeps its ports from one start to the
next, so that clients find it again.
"""
