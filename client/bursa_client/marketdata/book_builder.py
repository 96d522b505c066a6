"""Builds the books from one partition's updates. This module has no I/O and no clock."""

from collections.abc import Callable, Container
from typing import Any, Final

from bursa_client.marketdata.book import HANDLERS, SPREAD_HANDLERS, Book, SpreadBook
from bursa_client.marketdata.levels import BookLevels
from bursa_protocol import (
    DayEnded,
    Definition,
    Delisted,
    EventEnded,
    Implied,
    OrderAdded,
    OrderRemoved,
    OrderResized,
    Phase,
    SpreadDefinition,
    SpreadDelisted,
    SpreadOrderAdded,
    SpreadOrderRemoved,
    SpreadOrderResized,
    Update,
)

# A longer event is applied in parts, so that a feed whose marks never come cannot fill the memory.
MAX_EVENT_UPDATES: Final = 1_000_000
_ENDINGS: Final = frozenset((Delisted, SpreadDelisted, DayEnded))


class BookBuilder:
    """Creates, updates and removes the books of one partition.

    It adds its books to `books` and `spreads`, which it shares with the builders of other
    partitions.
    """

    def __init__(
        self,
        books: dict[str, Book],
        is_stale: Callable[[], bool],
        spreads: dict[str, SpreadBook] | None = None,
        max_event_updates: int = MAX_EVENT_UPDATES,
    ) -> None:
        self._books = books
        self._spreads = {} if spreads is None else spreads
        # The books and spreads that belong to this partition.
        self._own_books: dict[str, Book] = {}
        self._own_spreads: dict[str, SpreadBook] = {}
        # The price levels of this partition's books, by symbol.
        self._levels: dict[str, BookLevels] = {}
        self._max_event_updates = max_event_updates
        self._is_stale = is_stale
        # The updates of the event that has not ended yet.
        self._event: list[Update] = []
        # An older server marks no events, so updates are held only once a mark has been seen.
        self._has_marks = False

    def clear(self, definitions: dict[str, Definition], spreads: Container[str] = ()) -> None:
        """Prepares for a snapshot that contains the given series and spreads.

        Their books are emptied but keep their identity, because the program may hold them. All
        other books of this partition are delisted.
        """
        self._event = []
        self._has_marks = False
        for symbol, spread in list(self._own_spreads.items()):
            if symbol in spreads:
                spread._empty()
            else:
                self._delist_spread(symbol)
        for symbol, book in list(self._own_books.items()):
            if symbol in definitions:
                book._clear(definitions[symbol])
            else:
                self._delist(symbol)

    def apply_and_deliver(self, messages: list[Any], deliver: Callable[[Update], object]) -> None:
        """Applies each whole event among the feed's next messages, and then delivers its updates.

        The updates of an unfinished event wait for a later call. Raises KeyError as `apply` does.
        """
        event = self._event
        for message in messages:
            kind = type(message)
            if kind is EventEnded:
                self._has_marks = True
                self._end_event(deliver)
            else:
                event.append(message)
                if kind is DayEnded:
                    self._end_event(deliver)
        if not self._has_marks or len(self._event) > self._max_event_updates:
            self._end_event(deliver)

    def _end_event(self, deliver: Callable[[Update], object]) -> None:
        event = self._event
        # `event[delivered:applied]` are the updates that are in the books, but not delivered yet.
        delivered = applied = 0
        update: Any
        for update in event:
            if not self._apply_to_orders(update):
                if update.kind in _ENDINGS:
                    # The program must still find the book and the day that earlier updates concern.
                    for earlier in event[delivered:applied]:
                        deliver(earlier)
                    delivered = applied
                self._apply_other(update)
            applied += 1  # noqa: SIM113, because `enumerate` costs more than a short event's loop.
        for update in event[delivered:] if delivered else event:
            deliver(update)
        event.clear()

    def apply(self, update: Any) -> None:
        """Applies one update. Raises KeyError if it names an unknown book or order."""
        if not self._apply_to_orders(update):
            self._apply_other(update)

    def _apply_to_orders(self, update: Any) -> bool:
        """Applies an update if it changes an order, as most do. Returns whether it did."""
        kind = update.kind
        if kind is OrderAdded or kind is SpreadOrderAdded:
            self._levels[update.symbol].add(update)
        elif kind is OrderRemoved or kind is SpreadOrderRemoved:
            self._levels[update.symbol].remove(update)
        elif kind is OrderResized or kind is SpreadOrderResized:
            self._levels[update.symbol].resize(update)
        else:
            return False
        return True

    def _apply_other(self, update: Any) -> None:
        handler = HANDLERS.get(update.kind)
        if handler is not None:
            handler(self._own_books[update.symbol], update)
        elif update.kind is Implied:
            (self._own_books.get(update.symbol) or self._own_spreads[update.symbol])._set_implied(
                update
            )
        elif (spread_handler := SPREAD_HANDLERS.get(update.kind)) is not None:
            spread_handler(self._own_spreads[update.symbol], update)
        elif isinstance(update, Definition):
            symbol = update.symbol
            if symbol not in self._own_books:
                self._own_books[symbol] = self._books[symbol] = Book(update, self._is_stale)
                self._levels[symbol] = self._own_books[symbol]._price_levels
            self._own_books[symbol].definition = update
        elif isinstance(update, SpreadDefinition):
            self._define_spread(update)
        elif isinstance(update, Delisted):
            self._delist(update.symbol)
        elif isinstance(update, SpreadDelisted):
            self._delist_spread(update.symbol)
        elif isinstance(update, DayEnded):
            for book in self._own_books.values():
                if book.phase is not Phase.AWAITING_FINAL:
                    book._begin_day()
            for spread in self._own_spreads.values():
                spread._begin_day()

    def _define_spread(self, update: SpreadDefinition) -> None:
        symbol = update.symbol
        if symbol not in self._own_spreads:
            near, far = self._own_books[update.near], self._own_books[update.far]
            book = SpreadBook(update, near, far, self._is_stale)
            self._own_spreads[symbol] = self._spreads[symbol] = book
            self._levels[symbol] = book._price_levels
        self._own_spreads[symbol].definition = update

    def _delist(self, symbol: str) -> None:
        self._own_books.pop(symbol)._listed = False
        self._books.pop(symbol, None)
        del self._levels[symbol]

    def _delist_spread(self, symbol: str) -> None:
        self._own_spreads.pop(symbol)._listed = False
        self._spreads.pop(symbol, None)
        del self._levels[symbol]
