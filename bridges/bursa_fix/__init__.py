"""A FIX 4.4 acceptor for Bursa, in a process of its own on the client library: fix.md.

    socket ─▶ wire ─▶ session ─▶ orders ─▶ store ─fsync─▶ exchange
    socket ◀─fsync─ store ◀─ session ◀─ orders ◀───────── exchange

`wire`, `session`, `orders` and `market` have no I/O. The `acceptor` gives each client of its
`listener` a `connection`, which writes through an `outlet`. Once the throttle has let a logon be
tried, a `relay` joins that session to the user's login at the exchange and to the `store`. Read
`relay` first: it says why nothing is lost or done twice. `feed` follows the market for all of them.

The command `bursa fix` is public. Nothing in this package is.
"""
