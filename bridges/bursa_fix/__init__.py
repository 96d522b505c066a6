"""A FIX 4.4 acceptor for Bursa, which runs as a separate process on the client library.

    socket ─▶ wire ─▶ session ─▶ orders ─▶ store ─fsync─▶ exchange
    socket ◀─fsync─ store ◀─ session ◀─ orders ◀───────── exchange

The folders `wire`, `session`, `orders` and `market_data` do no I/O, and the modules beside them
connect them to sockets and to the disk. The `acceptor` listens through `bursa_net`, and gives each
socket a `connection`. When a client logs on, an `order_relay` joins its FIX session to the user's
login at the exchange and to the `store`, and passes questions about positions and money to
`inquiries`. One `feed` publishes market data to all clients.

Work that grows with a book or with a user's orders is written as an iterator of short steps, so
that other clients get their turns in between.

Read `order_relay` first, because it explains why no message is lost or executed twice. The manual's
description of the bridge starts at fix.md#the-session.

The command `bursa fix` is public. Nothing in this package is public.
"""
