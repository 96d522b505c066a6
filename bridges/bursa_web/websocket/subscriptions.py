"""Market data for WebSocket clients: a snapshot of their books, and then every update.

The feed's updates are numbered as they arrive, and are encoded and passed on a batch at a time.
A subscription starts at the number that the feed had reached when its snapshot was captured, so the
client misses no update and sees none twice. See websocket.md#market-data.
"""

import asyncio
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from typing import Final

from bursa_client.bridging import resting_orders
from bursa_net.scheduler import FairScheduler
from bursa_protocol import Update
from bursa_protocol import marketdata as m
from bursa_web.watcher import AnyBook, FeedWatcher
from bursa_web.websocket.encoding import encode_message, encode_web_message
from bursa_web.websocket.frames import WebFrames
from bursa_web.websocket.requests import Echo, WebRequestError, WebSubscribe
from bursa_web.websocket.snapshot import MESSAGE_BYTES, BookSnapshot, SharedSnapshot

# An order-by-order snapshot is limited to this many orders.
MAX_ORDERS: Final = 20_000
# A snapshot with more books and orders than this waits for the site's next refresh, and is shared
# by all who have asked by then.
MAX_UNSHARED: Final = 500
# If more updates than this wait to be passed on, every client starts again from a snapshot.
MAX_UNSENT_UPDATES: Final = 250_000
_UPDATES_PER_BATCH: Final = 128

# Only order-by-order subscriptions get these updates.
_ORDER_UPDATES: Final = (
    *(m.OrderAdded, m.OrderResized, m.OrderRemoved),
    *(m.SpreadOrderAdded, m.SpreadOrderResized, m.SpreadOrderRemoved),
)

# The symbols that a client follows. None means all of them, including those that are listed later.
_Symbols = frozenset[str] | None


@dataclass
class _WebSubscription:
    frames: WebFrames
    symbols: _Symbols
    # The number of price levels on each side. None means order by order.
    depth: int | None
    # The number of the first update that is not part of the snapshot.
    first_update: int = 0
    # The last `Depth` message that was sent for each symbol.
    depths_sent: dict[str, bytes] = field(default_factory=dict)
    is_sending_depths: bool = False


class WebSubscriptions:
    """Sends the feed to every subscribed connection. Each update is encoded only once.

    Passing updates on is work for all clients, and takes its turns in `scheduler`.
    """

    def __init__(self, watcher: FeedWatcher, scheduler: FairScheduler) -> None:
        self._watcher = watcher
        self._scheduler = scheduler
        self._by_client: dict[WebFrames, _WebSubscription] = {}
        # The subscriptions that wait for a shared snapshot, each with its request's echo.
        self._starting: dict[WebFrames, tuple[_WebSubscription, Echo]] = {}
        self._next_start = asyncio.Event()
        # The updates that have not been passed on, and the number of the first of them.
        self._unsent: deque[Update] = deque()
        self._first_unsent = 0
        self._is_publishing = False
        # The encoded `Depth` messages by symbol and depth, until that book's orders change.
        self._depths: dict[str, dict[int, bytes]] = {}
        watcher.on_update = self._add_update
        watcher.on_snapshot_loaded = self._restart_all

    async def subscribe(self, frames: WebFrames, request: WebSubscribe) -> int:
        """Replaces a connection's subscription, and returns once its snapshot is queued.

        Returns the number of books and orders in the snapshot. Raises `WebRequestError` if a symbol
        is not listed, or if the snapshot would hold too many orders.
        """
        await frames.wait_for_room()
        connection = frames.connection
        size = await connection.scheduler.run(connection.client, lambda: self._add(frames, request))
        while frames in self._starting:
            await self._next_start.wait()
        return size

    def unsubscribe(self, frames: WebFrames) -> None:
        self._by_client.pop(frames, None)
        self._starting.pop(frames, None)

    def refresh(self) -> None:
        """Starts the subscriptions that wait, and sends each `Depth` that has changed.

        Only the latest depth matters, so a connection whose queue is backed up is skipped.
        """
        starting, self._starting = self._starting, {}
        self._start(list(starting.values()))
        self._next_start.set()
        self._next_start.clear()
        for frames, subscription in self._by_client.items():
            if subscription.depth and frames.has_room and not subscription.is_sending_depths:
                subscription.is_sending_depths = True
                connection = frames.connection
                connection.scheduler.start_steps(connection.client, self._send_depths(subscription))

    def _add(self, frames: WebFrames, request: WebSubscribe) -> int:
        symbols = None if request.symbols is None else frozenset(request.symbols)
        watcher = self._watcher
        if watcher.books and (unknown := [s for s in symbols or () if watcher.book(s) is None]):
            raise WebRequestError(f"{min(unknown)!r} is not listed")
        books = self._books(symbols)
        orders = sum(map(resting_orders, books)) if request.depth is None else 0
        if orders > MAX_ORDERS:
            raise WebRequestError(f"those books hold over {MAX_ORDERS} orders: ask for a depth")
        start = (_WebSubscription(frames, symbols, request.depth), request.echo)
        if len(books) + orders > MAX_UNSHARED:
            self._starting[frames] = start
        else:
            self._start([start])
        return len(books) + orders

    def _restart_all(self) -> None:
        self._first_unsent += len(self._unsent)
        self._unsent.clear()
        self._depths.clear()
        self._start([(subscription, None) for subscription in self._by_client.values()])

    def _start(self, starting: list[tuple[_WebSubscription, Echo]]) -> None:
        """Captures one snapshot for all these subscriptions, and queues each one's part of it."""
        snapshot = SharedSnapshot(self._watcher.time)

        @cache
        def capture(symbols: _Symbols, has_orders: bool) -> tuple[list[BookSnapshot], int]:
            books = [snapshot.capture(book, has_orders) for book in self._books(symbols)]
            return books, sum(book.messages for book in books) * MESSAGE_BYTES

        # The snapshot's size is accounted for when it is first queued, so it must be complete.
        parts = [capture(each.symbols, each.depth is None) for each, _ in starting]
        for (subscription, echo), (books, size) in zip(starting, parts, strict=True):
            subscription.first_update = self._first_unsent + len(self._unsent)
            self._by_client[subscription.frames] = subscription
            messages = self._snapshot_messages(subscription, books, echo)
            subscription.frames.put_lazy(messages, size, snapshot)

    def _snapshot_messages(
        self, subscription: _WebSubscription, books: list[BookSnapshot], echo: Echo
    ) -> Iterator[bytes]:
        yield encode_web_message("Snapshot", symbols=[book.symbol for book in books], echo=echo)
        for book in books:
            yield from book
            if subscription.depth and (live := self._watcher.book(book.symbol)):
                subscription.depths_sent[book.symbol] = self._depth(live, subscription.depth)
                yield subscription.depths_sent[book.symbol]

    def _send_depths(self, subscription: _WebSubscription) -> Iterator[None]:
        frames, sent = subscription.frames, subscription.depths_sent
        assert subscription.depth
        # A depth should not overtake the trades that led to it.
        self._publish_batch()
        books = self._books(subscription.symbols)
        for symbol in sent.keys() - {book.symbol for book in books}:
            del sent[symbol]
        for book in books:
            if self._by_client.get(frames) is not subscription or frames.has_snapshot:
                break
            latest = self._depth(book, subscription.depth)
            if latest != sent.get(book.symbol):
                sent[book.symbol] = latest
                frames.put(latest)
            yield
        subscription.is_sending_depths = False

    def _depth(self, book: AnyBook, depth: int) -> bytes:
        encoded = self._depths.setdefault(book.symbol, {})
        if depth not in encoded:
            bids, asks = book.bids(depth), book.asks(depth)
            encoded[depth] = encode_web_message("Depth", symbol=book.symbol, bids=bids, asks=asks)
        return encoded[depth]

    def _add_update(self, update: Update) -> None:
        if symbol := getattr(update, "symbol", ""):
            self._depths.pop(symbol, None)
        else:
            self._depths.clear()
        if self._by_client:
            self._unsent.append(update)
            if not self._is_publishing:
                self._is_publishing = True
                self._scheduler.start_steps(self, self._publish_all())

    def _publish_all(self) -> Iterator[None]:
        while self._unsent:
            if len(self._unsent) > MAX_UNSENT_UPDATES:
                self._restart_all()
            self._publish_batch()
            yield
        self._is_publishing = False

    def _publish_batch(self) -> None:
        if not self._unsent:
            return
        updates = [
            self._unsent.popleft() for _ in range(min(len(self._unsent), _UPDATES_PER_BATCH))
        ]
        first, self._first_unsent = self._first_unsent, self._first_unsent + len(updates)
        rows = [(getattr(u, "symbol", ""), isinstance(u, _ORDER_UPDATES)) for u in updates]

        @cache
        def encoded(index: int) -> bytes:
            return encode_message(updates[index])

        @cache
        def messages(symbols: _Symbols, has_orders: bool, start: int) -> bytes:
            return b",".join(
                encoded(index)
                for index, (symbol, is_order) in enumerate(rows[start:], start)
                if (has_orders or not is_order)
                and (symbols is None or not symbol or symbol in symbols)
            )

        for frames, each in self._by_client.items():
            if data := messages(
                each.symbols, each.depth is None, max(each.first_update - first, 0)
            ):
                frames.put(data)

    def _books(self, symbols: _Symbols) -> list[AnyBook]:
        books = chain[AnyBook](self._watcher.books.values(), self._watcher.spreads.values())
        return [book for book in books if symbols is None or book.symbol in symbols]
