"""The admin routes that only a sandbox has. See admin-api.md#sandbox-routes.

`faults` makes the gateway, a bridge or the feed fail on demand, and `counterparty` trades against
the user. Neither has any rules of its own in the market. An injected rejection is journaled like
one for the rate limit, and the counterparty is an ordinary user.
"""
