"""The load generator.

A `plan` is shared among `worker` processes. Each connection's `trader` sends a seeded `flow` of
requests, and times each answer from when its request was due, so a stalled server cannot hide by
slowing the sender. At the end it compares its own orders and positions with the exchange's.
"""
