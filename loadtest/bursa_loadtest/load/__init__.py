"""The load generator behind `bursa load`.

`run` divides the connections of a `plan` among `worker` processes. Each `connection` has a
`trader`, which sends a seeded `flow` of requests and reads the reports. The workers' statistics are
merged into a `result`, which `display` prints or plots.

At a fixed rate, latency is counted from when a request was due, and not from when it was sent. A
server that stalls therefore cannot hide the stall by slowing the sender. At the end, each trader
compares the orders and positions that it has tracked with the exchange's. See
load.md#reading-the-results.
"""
