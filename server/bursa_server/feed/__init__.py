"""The market-data edge: MoldUDP64, its retransmissions, and snapshots for late joiners.

The `publisher` sends each durable batch once, and never waits for anyone. A subscriber that misses
something asks again from the `backlog`, or starts afresh from one of the `snapshots`. Both are
bounded and throttled, since the feed has no login.
"""
