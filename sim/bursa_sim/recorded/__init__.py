"""Reads real market data from files, and plays it into a market. See recorded.md.

`files.py` opens the files, detects each one's format and merges their rows by time. Each format has
a reader: `lobster.py`, `databento.py` (with `dbn.py` and `databento_csv.py` to decode it) and
`tables.py` for every other table. A reader is a generator. It yields each row's time, and applies
that row to a `RecordingBuilder` when it is resumed. Rows of several files therefore take effect in
order of time, and an error is raised while the reader is still at the row that caused it.

The builder follows the recorded book with `mbo.py` or `levels.py`, and appends events to a
`Recording`, which keeps them in a `BlockFile`. These are the same for every format.
`instruments.py` and `market_config.py` define the product that a recording is played in.

A player turns events into requests, and does no I/O. `RecordingPlayer` never looks at the answers,
so `bursa replay` can use it to test the matching. A backtest uses `ReconcilingPlayer`, which does
read the answers, and keeps the book in line with the recording whatever a strategy does.
`LevelPlayer` extends it to price levels, with the help of `queue_models.py`. Trades and bars have
no book to play, so `values.py` makes them the simulated traders' fair value.
"""
