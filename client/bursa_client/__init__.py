"""Bursa's client library. Call `connect` to trade, and `subscribe` to follow the market.

`connect` gives a `Session`, which sends orders, delivers reports and keeps a `Portfolio`.
`subscribe` gives a `Subscriber`, which delivers market data and keeps a `Book` for each series.
Both need asyncio, and the module `blocking` offers the same without `await`. The messages that they
deliver are defined in `bursa_protocol`. The names in `__all__` are public, and client.md
describes them.

The package has four folders, and each explains itself in its `__init__.py`:

- `trading` holds the session, its connections to the gateways, and the portfolio.
- `marketdata` holds the subscriber, the handling of the feed, and the books.
- `delivery` passes the messages of both to the program, through iteration or a callback.
- `recording` writes the feed to a file, and reads it back.

Among the modules beside them, `arguments` and `terms` check what a program passes in, and
`connecting` lets `connect` and `subscribe` be used with `async with`. `loop_thread` runs the event
loop behind `blocking`, and `frames` converts messages for pandas. Two are not public: `admin` calls
the operator's HTTP API, and `bridging` has what only the bridges need.

Sessions and subscribers read the time only from the event loop. They open connections only in
`trading.connection`, `marketdata.sockets` and `marketdata.snapshots`. Backtests and simulations can
therefore run them on a simulated loop.
"""

from bursa_client import blocking
from bursa_client.delivery.reader import Reader
from bursa_client.errors import (
    BacklogError,
    BookmarkError,
    BursaClientError,
    DisconnectedError,
    FeedRecordingError,
    LoginError,
    RejectedError,
    UnsupportedError,
)
from bursa_client.frames import to_frame
from bursa_client.marketdata.book import Book, SpreadBook
from bursa_client.marketdata.depth import Level, RestingOrder
from bursa_client.marketdata.settlements import fetch_settlements
from bursa_client.marketdata.snapshots import Snapshot
from bursa_client.marketdata.subscriber import Subscriber, subscribe
from bursa_client.recording.reader import FeedRecording, RecordedUpdate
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
    "FeedRecording",
    "FeedRecordingError",
    "Holding",
    "Level",
    "LoginError",
    "Pending",
    "Portfolio",
    "Reader",
    "RecordedUpdate",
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
    "fetch_settlements",
    "subscribe",
    "to_frame",
]
