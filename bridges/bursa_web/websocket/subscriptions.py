"""The feed for each connection: a picture of its books, and then what changes them."""

from dataclasses import dataclass, field
from typing import Final

from bursa_protocol import Update
from bursa_web.watcher import AnyBook, Watcher
from bursa_web.websocket import forms, picture
from bursa_web.websocket.outbox import Outbox
from bursa_web.websocket.requests import RefusedError, Subscribe

# Their picture must fit in an outbox.
MAX_ORDERS: Final = 20_000


@dataclass
class _Subscription:
    # None is all, those listed later too.
    symbols: frozenset[str] | None
    # None is order by order.
    depth: int | None
    depths_sent: dict[str, bytes] = field(default_factory=dict)

    def covers(self, symbol: str) -> bool:
        return self.symbols is None or not symbol or symbol in self.symbols


class Subscriptions:
    """An update is encoded once, however many get it."""

    def __init__(self, watcher: Watcher) -> None:
        self._watcher = watcher
        self._by_outbox: dict[Outbox, _Subscription] = {}
        watcher.on_update = self._publish
        watcher.on_fresh_start = self._start_afresh

    def subscribe(self, outbox: Outbox, request: Subscribe) -> int:
        """Replaces any earlier subscription. Returns how many messages its picture took."""
        symbols = None if request.symbols is None else frozenset(request.symbols)
        listed = self._watcher.books.keys() | self._watcher.spreads.keys()
        if listed and symbols and (unknown := symbols - listed):
            raise RefusedError(f"{min(unknown)!r} is not listed")
        subscription = _Subscription(symbols, request.depth)
        if request.depth is None:
            chosen = self._books(subscription)
            orders = sum(level.orders for book in chosen for level in book.bids() + book.asks())
            if orders > MAX_ORDERS:
                raise RefusedError(f"those books hold over {MAX_ORDERS} orders: ask for a depth")
        self._by_outbox[outbox] = subscription
        return self._introduce(outbox, subscription, request.echo)

    def cancel(self, outbox: Outbox) -> None:
        self._by_outbox.pop(outbox, None)

    def send_depths(self) -> None:
        """Only the latest matters, so a connection that is behind skips it."""
        made: dict[tuple[str, int], bytes] = {}
        for outbox, subscription in self._by_outbox.items():
            if (depth := subscription.depth) and outbox.has_room:
                sent, subscription.depths_sent = subscription.depths_sent, {}
                for book in self._books(subscription):
                    if (book.symbol, depth) not in made:
                        made[book.symbol, depth] = _depth(book, depth)
                    latest = subscription.depths_sent[book.symbol] = made[book.symbol, depth]
                    if latest != sent.get(book.symbol):
                        outbox.put(latest)

    def _publish(self, update: Update) -> None:
        symbol = getattr(update, "symbol", "")
        is_of_order = isinstance(update, picture.OF_ORDERS)
        encoded = b""
        for outbox, subscription in self._by_outbox.items():
            if subscription.covers(symbol) and (subscription.depth is None or not is_of_order):
                encoded = encoded or forms.encode(update)
                outbox.put(encoded)

    def _start_afresh(self) -> None:
        for outbox, subscription in self._by_outbox.items():
            self._introduce(outbox, subscription, None)

    def _introduce(self, outbox: Outbox, subscription: _Subscription, echo: object) -> int:
        books, time = self._books(subscription), self._watcher.time
        messages = [forms.own("Snapshot", symbols=[book.symbol for book in books], echo=echo)]
        for book in books:
            messages += map(forms.encode, picture.facts(book, time))
            if subscription.depth is None:
                messages += map(forms.encode, picture.orders(book, time))
            elif subscription.depth:
                messages.append(_depth(book, subscription.depth))
                subscription.depths_sent[book.symbol] = messages[-1]
        for message in messages:
            outbox.put(message)
        return len(messages)

    def _books(self, subscription: _Subscription) -> list[AnyBook]:
        books: list[AnyBook] = [*self._watcher.books.values(), *self._watcher.spreads.values()]
        return [book for book in books if subscription.covers(book.symbol)]


def _depth(book: AnyBook, depth: int) -> bytes:
    return forms.own("Depth", symbol=book.symbol, bids=book.bids(depth), asks=book.asks(depth))
