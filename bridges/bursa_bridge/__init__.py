"""The parts that the bridges share.

A bridge is a separate process that translates another protocol to Bursa's own through the client
library, so it cannot slow or crash matching. It accepts its clients through `bursa_net`. `logins`
logs them in to the exchange, and `feed_follower` keeps its one subscription to the feed.
`http_listener` and `http_connection` put aiohttp's connections under the same limits as any other.
`history` keeps the market's trades and candles, `database` opens every bridge's SQLite files, and
`metrics` has the metrics that they all report. Nothing in this package is public.
"""
