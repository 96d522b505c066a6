"""Bursa's client library: `connect` to trade, and `subscribe` to follow the market.

The messages that both deliver are in `bursa_protocol`.

A `session` numbers and routes requests. Under it, a `link` for each partition keeps one unbroken
stream of reports across connections and days, and sends again only what the server never took. A
`subscriber` has a `follower` for each partition, which puts datagrams in order, repairs gaps and
keeps the `book`s. Both hand messages to the program through a bounded `mailbox`.
"""

from bursa_client.book import Book, Level, RestingOrder
from bursa_client.errors import (
    BacklogError,
    BursaClientError,
    DisconnectedError,
    LoginError,
    RejectedError,
)
from bursa_client.follower import Snapshot
from bursa_client.pending import Pending
from bursa_client.session import Session, connect
from bursa_client.subscriber import Subscriber, subscribe
from bursa_client.terms import Terms

__all__ = [
    "BacklogError",
    "Book",
    "BursaClientError",
    "DisconnectedError",
    "Level",
    "LoginError",
    "Pending",
    "RejectedError",
    "RestingOrder",
    "Session",
    "Snapshot",
    "Subscriber",
    "Terms",
    "connect",
    "subscribe",
]
