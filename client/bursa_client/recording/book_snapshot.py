"""Describes books as a snapshot, in the order of protocol.md#snapshots."""

from collections.abc import Collection, Iterator
from typing import Any

from bursa_client.marketdata.book import Book, SpreadBook
from bursa_client.marketdata.depth import Depth
from bursa_protocol import (
    DaySummary,
    OpenInterest,
    OrderAdded,
    PhaseChanged,
    Side,
    SpreadOrderAdded,
    SpreadSummary,
    Update,
    Volume,
)


def snapshot_of(
    books: Collection[Book], spreads: Collection[SpreadBook], now: int
) -> Iterator[Update]:
    """Yields the updates from which a new subscriber would build the same books."""
    for book in books:
        scale, mark = book.definition.scale, book._mark
        yield book.definition
        yield PhaseChanged.in_scale(scale)(now, book.symbol, book.phase)
        yield book.limits
        yield OpenInterest.in_scale(scale)(now, book.symbol, book.open_interest)
        if mark is not None and (mark.price_units, mark.index_units) != (None, None):
            yield mark
        yield from filter(None, [book._funding, *book.settlements])
        yield from _summary(book, DaySummary.in_scale(scale), now)
        yield from filter(None, [book.indicative])
        yield from _orders(book, OrderAdded.in_scale(scale), now)
    for spread in spreads:
        scale = spread.definition.scale
        yield spread.definition
        yield from _summary(spread, SpreadSummary.in_scale(scale), now)
        yield from _orders(spread, SpreadOrderAdded.in_scale(scale), now)
    for depth in (*books, *spreads):
        if depth.implied_bid or depth.implied_ask:
            yield depth._implied


def _summary(depth: Depth, form: Any, now: int) -> Iterator[Update]:
    if depth._last is not None:
        prices = (depth._open, depth._high, depth._low, depth._last)
        yield form(now, depth.symbol, depth.volume, *prices)
    elif depth.volume:
        yield Volume.in_scale(form.scale)(now, depth.symbol, depth.volume)


def _orders(depth: Depth, form: Any, now: int) -> Iterator[Update]:
    for side in Side:
        for level in depth._price_levels.top(side, None):
            for ref, qty in level.displayed.items():
                yield form(now, depth.symbol, ref, side, qty, level.price)
