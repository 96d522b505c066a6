"""Market data for WebSocket clients: a snapshot of their books, and then every update.

See websocket.md#market-data.
"""

from dataclasses import dataclass, field
from typing import Final

from bursa_protocol import Update
from bursa_protocol import marketdata as m
from bursa_web.watcher import AnyBook, FeedWatcher
from bursa_web.websocket import snapshot
from bursa_web.websocket.encoding import encode_message, encode_web_message
from bursa_web.websocket.requests import WebRequestError, WebSubscribe
from bursa_web.websocket.send_queue import WebSendQueue

# An order-by-order snapshot is limited to this many orders, so that it fits in a send queue.
MAX_ORDERS: Final = 20_000

# Only order-by-order subscriptions get these updates.
_ORDER_UPDATES: Final = (
    *(m.OrderAdded, m.OrderResized, m.OrderRemoved),
    *(m.SpreadOrderAdded, m.SpreadOrderResized, m.SpreadOrderRemoved),
)


@dataclass
class _WebSubscription:
    # None means every symbol, including those that are listed later.
    symbols: frozenset[str] | None
    # The number of price levels on each side. None means order by order.
    depth: int | None
    # The last `Depth` message that was sent for each symbol.
    depths_sent: dict[str, bytes] = field(default_factory=dict)

    def covers(self, symbol: str) -> bool:
        return self.symbols is None or not symbol or symbol in self.symbols


class WebSubscriptions:
    """Sends the feed to every subscribed connection. Each update is encoded only once."""

    def __init__(self, watcher: FeedWatcher) -> None:
        self._watcher = watcher
        self._by_queue: dict[WebSendQueue, _WebSubscription] = {}
        watcher.on_update = self._publish
        watcher.on_snapshot_loaded = self._resend_snapshots

    def subscribe(self, queue: WebSendQueue, request: WebSubscribe) -> int:
        """Replaces a connection's subscription, and sends it a snapshot.

        Returns the number of messages in the snapshot. Raises `WebRequestError` if a symbol is not
        listed, or if the snapshot would hold too many orders.
        """
        symbols = None if request.symbols is None else frozenset(request.symbols)
        listed = self._watcher.books.keys() | self._watcher.spreads.keys()
        if listed and symbols and (unknown := symbols - listed):
            raise WebRequestError(f"{min(unknown)!r} is not listed")
        subscription = _WebSubscription(symbols, request.depth)
        if request.depth is None:
            books = self._books(subscription)
            orders = sum(level.orders for book in books for level in book.bids() + book.asks())
            if orders > MAX_ORDERS:
                raise WebRequestError(f"those books hold over {MAX_ORDERS} orders: ask for a depth")
        self._by_queue[queue] = subscription
        return self._send_snapshot(queue, subscription, request.echo)

    def unsubscribe(self, queue: WebSendQueue) -> None:
        self._by_queue.pop(queue, None)

    def send_depths(self) -> None:
        """Sends a `Depth` message for each subscribed book whose levels have changed.

        Only the latest depth matters, so a connection whose queue is backed up is skipped.
        """
        encoded: dict[tuple[str, int], bytes] = {}
        for queue, subscription in self._by_queue.items():
            if (depth := subscription.depth) and queue.has_room:
                sent, subscription.depths_sent = subscription.depths_sent, {}
                for book in self._books(subscription):
                    if (book.symbol, depth) not in encoded:
                        encoded[book.symbol, depth] = _encode_depth(book, depth)
                    latest = subscription.depths_sent[book.symbol] = encoded[book.symbol, depth]
                    if latest != sent.get(book.symbol):
                        queue.put(latest)

    def _publish(self, update: Update) -> None:
        symbol = getattr(update, "symbol", "")
        is_order_update = isinstance(update, _ORDER_UPDATES)
        encoded = b""
        for queue, subscription in self._by_queue.items():
            if subscription.covers(symbol) and (subscription.depth is None or not is_order_update):
                encoded = encoded or encode_message(update)
                queue.put(encoded)

    def _resend_snapshots(self) -> None:
        for queue, subscription in self._by_queue.items():
            self._send_snapshot(queue, subscription, None)

    def _send_snapshot(
        self, queue: WebSendQueue, subscription: _WebSubscription, echo: object
    ) -> int:
        books, time = self._books(subscription), self._watcher.time
        symbols = [book.symbol for book in books]
        messages = [encode_web_message("Snapshot", symbols=symbols, echo=echo)]
        for book in books:
            messages += map(encode_message, snapshot.state_updates(book, time))
            if subscription.depth is None:
                messages += map(encode_message, snapshot.order_updates(book, time))
            elif subscription.depth:
                messages.append(_encode_depth(book, subscription.depth))
                subscription.depths_sent[book.symbol] = messages[-1]
        for message in messages:
            queue.put(message)
        return len(messages)

    def _books(self, subscription: _WebSubscription) -> list[AnyBook]:
        books: list[AnyBook] = [*self._watcher.books.values(), *self._watcher.spreads.values()]
        return [book for book in books if subscription.covers(book.symbol)]


def _encode_depth(book: AnyBook, depth: int) -> bytes:
    bids, asks = book.bids(depth), book.asks(depth)
    return encode_web_message("Depth", symbol=book.symbol, bids=bids, asks=asks)
