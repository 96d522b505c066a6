"""The parts that the bridges share.

A bridge is a separate process that translates another protocol to Bursa's own through the client
library, so it cannot slow or crash matching. It accepts its clients through `bursa_net`. `logins`
logs them in to the exchange, and `http_connection` puts aiohttp's connections under the same
limits. `history` keeps the market's trades and candles in a `database`, and `account_history` reads
a user's earlier reports from the exchange. Nothing in this package is public.
"""
