"""The handling of users' requests.

`requests` makes sure that each request gets exactly one answer. It passes a new order to `entry`, a
request about a live order to `changes`, and a query to `queries`. The first two validate the
request with the checks in `risk`, and hand an order that passes to `matching`.

`reference_price` finds the price that a series' daily price limits are measured from, and
`price_limits` sets those limits.
"""
