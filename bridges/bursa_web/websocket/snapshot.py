"""Describes a book as the updates that would rebuild it, as the exchange's own snapshots do.

See protocol.md#snapshots.
"""

from collections.abc import Iterator

from bursa_client import Book, Level
from bursa_protocol import Side, Update, price_to_units
from bursa_protocol import marketdata as m
from bursa_web.watcher import AnyBook


def state_updates(book: AnyBook, time: int) -> Iterator[Update]:
    """Yields the updates that describe everything about a book except its orders."""
    symbol = book.symbol
    yield book.definition
    if isinstance(book, Book):
        yield m.PhaseChanged(time, symbol, book.phase)
        yield book.limits
        yield m.OpenInterest(time, symbol, book.open_interest)
        yield from book.settlements
        if book.indicative is not None:
            yield book.indicative
    if book.last is not None:
        summary = m.DaySummary if isinstance(book, Book) else m.SpreadSummary
        prices = (book.open, book.high, book.low, book.last)
        yield summary(time, symbol, book.volume, *(price_to_units(price or 0) for price in prices))
    elif book.volume:
        yield m.Volume(time, symbol, book.volume)
    if book.implied_bid or book.implied_ask:
        yield m.Implied(time, symbol, *_quote(book.implied_bid), *_quote(book.implied_ask))


def order_updates(book: AnyBook, time: int) -> Iterator[Update]:
    """Yields an update that adds each of a book's resting orders, in order of priority."""
    added = m.OrderAdded if isinstance(book, Book) else m.SpreadOrderAdded
    for side in Side:
        for ref, price, qty in book.orders(side):
            yield added(time, book.symbol, ref, side, qty, price_to_units(price))


def _quote(level: Level | None) -> tuple[int | None, int]:
    return (price_to_units(level.price), level.qty) if level else (None, 0)
