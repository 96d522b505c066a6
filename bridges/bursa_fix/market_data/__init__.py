"""Translates the client library's books into FIX market data, with no I/O. See fix.md#market-data.

`securities` answers a SecurityListRequest. `subscriptions` handles one client's MarketDataRequests.
For each subscribed book it remembers the view that the client last received, and it sends the
difference between that view and the current one. `entries` builds and compares those views, and
writes their entries, with the size of the last trade from `last_trades`. `status` answers the
requests for the status of an instrument or a product.
"""
