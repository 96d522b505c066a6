"""The REST bridge, which speaks Binance's USD-M futures API. See rest.md.

`server.py` authenticates each HTTP request, and passes it to a function in `endpoints/`. WebSockets
go to `streams/`. Both get their data from two places. `market.py` follows the feed, and reads the
past through `history.py`. Each user has a `RestAccount`, which holds its login at the exchange
and its requests in flight (`unanswered.py`).

The exchange's report stream is the only record of what a user has done. `blotter.py` turns those
reports into the orders, fills and income that clients ask for, and `store.py` keeps the result with
the bookmark at which it is true. After a crash, the bridge resumes from that bookmark, and catches
up before it takes a request. It then knows every order that the exchange has executed, so it can
refuse a client order id that is used again without ever waiting for its own disk.

Nothing in this package is public.
"""
