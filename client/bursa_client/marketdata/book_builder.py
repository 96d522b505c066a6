"""The books of one feed, kept from its updates. It has no I/O and no clock."""

from collections.abc import Callable, Container
from typing import Any

from bursa_client.marketdata.book import HANDLERS, SPREAD_HANDLERS, Book, SpreadBook
from bursa_client.marketdata.levels import BookLevels
from bursa_protocol import (
    DayEnded,
    Definition,
    Delisted,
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


class BookBuilder:
    """`books` and `spreads` are shared with the boards of other partitions."""

    def __init__(
        self,
        books: dict[str, Book],
        is_stale: Callable[[], bool],
        spreads: dict[str, SpreadBook] | None = None,
    ) -> None:
        self._books = books
        self._spreads = {} if spreads is None else spreads
        self._mine: dict[str, Book] = {}
        self._my_spreads: dict[str, SpreadBook] = {}
        # The orders in each of those books, by its symbol.
        self._queues: dict[str, BookLevels] = {}
        self._is_stale = is_stale

    def clear(self, definitions: dict[str, Definition], spreads: Container[str] = ()) -> None:
        """Before a snapshot of those series and spreads. Each keeps its book object."""
        for symbol, spread in list(self._my_spreads.items()):
            if symbol in spreads:
                spread._empty()
            else:
                self._delist_spread(symbol)
        for symbol, book in list(self._mine.items()):
            if symbol in definitions:
                book._clear(definitions[symbol])
            else:
                self._delist(symbol)

    def take_in(self, updates: list[Update], tell: Callable[[Update], object]) -> None:
        """Tells of each update when the books have just taken it in. Raises as `apply` does."""
        for update in updates:
            self.apply(update)
            tell(update)

    def apply(self, update: Any) -> None:
        """Raises KeyError if the update does not fit the books."""
        kind = type(update)
        if kind is OrderAdded or kind is SpreadOrderAdded:
            self._queues[update.symbol].add(update)
        elif kind is OrderRemoved or kind is SpreadOrderRemoved:
            self._queues[update.symbol].remove(update)
        elif kind is OrderResized or kind is SpreadOrderResized:
            self._queues[update.symbol].resize(update)
        else:
            self._apply_rarer(update)

    def _apply_rarer(self, update: Any) -> None:
        handler = HANDLERS.get(type(update))
        if handler is not None:
            handler(self._mine[update.symbol], update)
        elif type(update) is Implied:
            (self._mine.get(update.symbol) or self._my_spreads[update.symbol])._imply(update)
        elif (of_spread := SPREAD_HANDLERS.get(type(update))) is not None:
            of_spread(self._my_spreads[update.symbol], update)
        elif isinstance(update, Definition):
            symbol = update.symbol
            if symbol not in self._mine:
                self._mine[symbol] = self._books[symbol] = Book(update, self._is_stale)
                self._queues[symbol] = self._mine[symbol]._queues
            self._mine[symbol].definition = update
        elif isinstance(update, SpreadDefinition):
            self._define_spread(update)
        elif isinstance(update, Delisted):
            self._delist(update.symbol)
        elif isinstance(update, SpreadDelisted):
            self._delist_spread(update.symbol)
        elif isinstance(update, DayEnded):
            for book in self._mine.values():
                if book.phase is not Phase.AWAITING_FINAL:
                    book._begin_day()
            for spread in self._my_spreads.values():
                spread._begin_day()

    def _define_spread(self, update: SpreadDefinition) -> None:
        symbol = update.symbol
        if symbol not in self._my_spreads:
            near, far = self._mine[update.near], self._mine[update.far]
            book = SpreadBook(update, near, far, self._is_stale)
            self._my_spreads[symbol] = self._spreads[symbol] = book
            self._queues[symbol] = book._queues
        self._my_spreads[symbol].definition = update

    def _delist(self, symbol: str) -> None:
        self._mine.pop(symbol)._listed = False
        self._books.pop(symbol, None)
        del self._queues[symbol]

    def _delist_spread(self, symbol: str) -> None:
        self._my_spreads.pop(symbol)._listed = False
        self._spreads.pop(symbol, None)
        del self._queues[symbol]
