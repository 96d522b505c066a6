"""Describes a book as the updates that would rebuild it, as the exchange's own snapshots do.

Capturing a book only copies its numbers. The costly part is encoding them, so that is done a little
at a time as clients read, and only once for all of them. See protocol.md#snapshots.
"""

from collections.abc import Iterator
from itertools import chain, count, islice, repeat
from typing import Final

from bursa_client import Book, Level
from bursa_client.bridging import (
    last_funding_update,
    last_mark_update,
    order_columns,
    resting_orders,
)
from bursa_protocol import PriceScale, Side, Update
from bursa_protocol import marketdata as m
from bursa_web.watcher import AnyBook
from bursa_web.websocket.encoding import encode_message

# An estimate of the size of one encoded update.
MESSAGE_BYTES: Final = 150
_MESSAGES_PER_PIECE: Final = 64


class BookSnapshot:
    """One book as it was at one moment. Iterating over it gives its messages, in pieces."""

    def __init__(self, book: AnyBook, time: int, has_orders: bool) -> None:
        state = list(_state_updates(book, time))
        self.symbol = book.symbol
        self.messages = len(state) + (resting_orders(book) if has_orders else 0)
        sides = [_order_updates(book, side, time) for side in Side] if has_orders else []
        self._unencoded = chain(state, *sides)
        self._pieces: list[bytes] = []

    def __iter__(self) -> Iterator[bytes]:
        for index in count():
            if index == len(self._pieces):
                updates = islice(self._unencoded, _MESSAGES_PER_PIECE)
                if not (piece := b",".join(map(encode_message, updates))):
                    return
                self._pieces.append(piece)
            yield self._pieces[index]


class SharedSnapshot:
    """The books that were captured at one moment. Its length is their size once encoded."""

    def __init__(self, time: int) -> None:
        self._time = time
        self._books: dict[tuple[str, bool], BookSnapshot] = {}
        self._messages = 0

    def __len__(self) -> int:
        return self._messages * MESSAGE_BYTES

    def capture(self, book: AnyBook, has_orders: bool) -> BookSnapshot:
        """Returns a book's snapshot, with or without its orders. Each is captured only once."""
        key = (book.symbol, has_orders)
        if key not in self._books:
            self._books[key] = BookSnapshot(book, self._time, has_orders)
            self._messages += self._books[key].messages
        return self._books[key]


def _state_updates(book: AnyBook, time: int) -> Iterator[Update]:
    """Yields the updates that describe everything about a book except its orders."""
    symbol, scale = book.symbol, book.definition.scale
    yield book.definition
    if isinstance(book, Book):
        yield m.PhaseChanged.in_scale(scale)(time, symbol, book.phase)
        yield book.limits
        yield m.OpenInterest.in_scale(scale)(time, symbol, book.open_interest)
        yield from book.settlements
        if book.indicative is not None:
            yield book.indicative
        if (mark := last_mark_update(book)) is not None:
            yield mark
        if (funding := last_funding_update(book)) is not None:
            yield funding
    if book.last is not None:
        summary = m.DaySummary if isinstance(book, Book) else m.SpreadSummary
        prices = (book.open, book.high, book.low, book.last)
        units = (scale.to_units(price or 0) for price in prices)
        yield summary.in_scale(scale)(time, symbol, book.volume, *units)
    elif book.volume:
        yield m.Volume.in_scale(scale)(time, symbol, book.volume)
    if book.implied_bid or book.implied_ask:
        bid, ask = _quote(book.implied_bid, scale), _quote(book.implied_ask, scale)
        yield m.Implied.in_scale(scale)(time, symbol, *bid, *ask)


def _order_updates(book: AnyBook, side: Side, time: int) -> Iterator[Update]:
    """Copies one side's orders now, and later yields an update that adds each, by priority."""
    kind = m.OrderAdded if isinstance(book, Book) else m.SpreadOrderAdded
    added = kind.in_scale(book.definition.scale)
    refs, quantities, prices = order_columns(book, side)
    return map(added, repeat(time), repeat(book.symbol), refs, repeat(side), quantities, prices)


def _quote(level: Level | None, scale: PriceScale) -> tuple[int | None, int]:
    return (scale.to_units(level.price), level.qty) if level else (None, 0)
