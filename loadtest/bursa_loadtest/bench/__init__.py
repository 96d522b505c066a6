"""The benchmarks behind `bursa bench`.

`suite` lists the benchmarks by name. Each one yields measurements, and checks that its requests
really were executed. A machine's speed drifts, so where possible a `measurement` is a ratio between
two things in the same run. The two are measured alternately for several rounds, and the median of
the rounds' ratios is reported. See performance.md#method.

The benchmarks fall into four groups:

- Without a server: `in_process` times the market alone, and compares it with the other order
  book libraries in `peers`. `spreads` times implied prices, `money` times percentage fees and
  margin, and `backtests` times backtests.
- One server: `single_server` and `latency` compare the server with the `floor`, a minimal server
  that shows what the machine allows. `releases` compares it with another release. `clients` times
  the client library, and `fix` compares the FIX bridge with `quickfix_acceptor`.
- Several processes: `multi_process` times replication and partitions, and `takeover` times
  failovers.
- At the limits: `fairness` measures how long a user waits under another's worst loads, and
  `growth` measures how costs rise with the size of the exchange.

`servers` starts the servers to measure, and `raw_client` sends them requests that were encoded
beforehand.
"""
