"""The load generator behind `bursa load`.

`run` divides the connections of a `plan` among `worker` processes. Each worker fills the books, and
its `timed_run` then decides when to send. Each `connection` has a `trader`, which sends a seeded
`flow` of requests. One of the `codecs` translates those for the gateway or for a bridge, and passes
the answers to a `tracker`. Nothing else depends on the protocol. A worker follows the `feed` only
if the plan needs it.

The workers' statistics are merged into one `result` for each stage of the run. `thresholds` judges
results and searches for the highest rate that passes, `comparison` sets them against a baseline,
and `display` prints or plots them. `notation` reads rates, stages and mixes from text.

At a fixed rate, latency is counted from when a request was due, and not from when it was sent. A
server that stalls therefore cannot hide the stall by slowing the sender. At the end, each tracker
compares its orders and positions with the exchange's. See load.md#reading-the-results.
"""
