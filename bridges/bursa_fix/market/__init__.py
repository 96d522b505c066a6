"""Market data in FIX, from the client library's books and with no I/O: fix.md#market-data.

`securities` answers a request for the list of series. `subscriptions` takes one client's requests
for books, and sends each the difference between the `entries` that it last had and those of now.
"""
