"""Reads real order flow from a file, and plays it into a market. See recorded.md.

`files.py` detects a file's format and reads it into a `Recording`, whose events are the same for
every format. `lobster.py` reads LOBSTER files. `databento.py` reads Databento files, with `zstd.py`
to decompress them, `dbn.py` to decode them and `mbo.py` to rebuild their book. `instruments.py` and
`market_config.py` define the product that a recording is played in.

`RecordingPlayer` turns events into requests, and does no I/O. It never looks at the answers, so
`bursa replay` can use it to test the matching. A backtest uses `ReconcilingPlayer`, which does read
the answers, and keeps the book in line with the recording whatever a strategy does.
"""
