"""The market's history in SQLite: trades, candles, settlement prices, funding and news.

`store.py` defines the tables and reads them. `writer.py` applies the feed's updates to them, and
`recorder.py` fetches those updates from the exchange. The position on the feed is stored in the
same transaction as its effects, so each update is applied exactly once, even if several bridges
record into one file. See watching.md#history.
"""
