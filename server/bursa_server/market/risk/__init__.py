"""Pre-trade checks, which decide whether a request may go ahead.

`order_checks` validates an order's terms against the product, the phase and the price limits. It
calls `account_checks` for margin and position limits, and `work_limits` for the limits that keep
one request from delaying everyone else. On an exchange that liquidates, `reserves` adds an order's
loss against the mark price to the margin check.

A check returns a `Rejection`, or None if the request passes. It changes no order, position or
balance, so a rejected request has no effect.
"""
