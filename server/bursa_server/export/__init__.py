"""The audit trail, whose tables are built by replaying the journal. It needs no running server.

`history` chooses the snapshot to start from, replays the journal and yields what happened, one
record at a time. `trades`, `orders`, `actions`, `money` and `candles` each turn those records into
rows as they arrive. Memory therefore holds only the market and one record, however many days are
exported. `tables` finds a table by its name and filters its rows.

`ranking` gives the result of a contest, at the prices that `contest_prices` finds.
"""
