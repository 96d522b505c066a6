"""Bursa's client library: `connect` to trade, and `subscribe` to follow the market.

The messages that both deliver are in `bursa_protocol`. `blocking` has the same without `await`.

A `session`'s `router` numbers requests and gives each to its partition's `link`, which keeps one
unbroken stream across connections and days. Requests leave through the link's `outbox`, or wait in
its `backlog` and go at the user's `pace`. Reports come in through its `inbox`, which answers each
`pending` request and keeps the `ledger` that the `portfolio` shows.

A `subscriber` has a `follower` for each partition, which puts datagrams in order with a
`sequencer`, repairs gaps, turns to TCP if none come, and gives the updates to a `board` of `book`s,
each with its orders in `queues`.

Both hand messages to the program through a `mailbox`, to `reader`s or to a `callback`. Time is
always the event loop's, and only `link`, `sockets` and `snapshots` open a connection.

The FIX and WebSocket bridges share `guessing`.
"""

from bursa_client import blocking
from bursa_client.delivery.reader import Reader
from bursa_client.errors import (
    BacklogError,
    BookmarkError,
    BursaClientError,
    DisconnectedError,
    LoginError,
    RejectedError,
    UnsupportedError,
)
from bursa_client.frames import to_frame
from bursa_client.marketdata.book import Book, SpreadBook
from bursa_client.marketdata.depth import Level, RestingOrder
from bursa_client.marketdata.snapshots import Snapshot
from bursa_client.marketdata.subscriber import Subscriber, subscribe
from bursa_client.terms import Terms
from bursa_client.trading.pending import Pending
from bursa_client.trading.portfolio import Holding, Portfolio
from bursa_client.trading.session import Session, connect

__all__ = [
    "BacklogError",
    "Book",
    "BookmarkError",
    "BursaClientError",
    "DisconnectedError",
    "Holding",
    "Level",
    "LoginError",
    "Pending",
    "Portfolio",
    "Reader",
    "RejectedError",
    "RestingOrder",
    "Session",
    "Snapshot",
    "SpreadBook",
    "Subscriber",
    "Terms",
    "UnsupportedError",
    "blocking",
    "connect",
    "subscribe",
    "to_frame",
]
