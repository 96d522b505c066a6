"""A whole market on a fast clock: the real server, traders over TCP, and a subscriber.

The `day` moves a sandbox's clock a minute at a time, and lets the `traders` act in between. They
and the `display` know the market only as any client would.
"""
