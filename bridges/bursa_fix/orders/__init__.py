"""Translates between FIX's orders and the exchange's, with no I/O: fix.md#orders.

The exchange names an order by a request's id, and a report says only what changed. FIX names it by
a chain of ClOrdIDs, and every report says everything. So the bridge keeps each `order`, in the
user's `blotter`. `requests` takes the client's messages, whose `terms` it reads, and `reports`
takes the exchange's. Both answer through `replies`.
"""
