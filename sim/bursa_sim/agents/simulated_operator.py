"""The operator's chores for one product, so that its market runs for months by itself."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any

from bursa_client import Book
from bursa_protocol import Phase, price_from_units
from bursa_sim.agents.fair_value import FairValue
from bursa_sim.agents.product_agents import instant_of

Action = dict[str, Any]


def price_in(book: Book, value: float) -> Decimal:
    grid = book.definition.grid
    return price_from_units(max(grid.nearest(Fraction(value)), grid.at_or_above(1)))


class SimulatedOperator:
    def __init__(self, root: str, value: FairValue) -> None:
        self._root = root
        self._value = value
        self._has_looked = False
        # The last day that it has given a close for, or that had ended when it came.
        self._settled: dt.date | None = None
        # The first live series' symbol and reference, when last seen.
        self._reference: tuple[str, int | None] | None = None

    def chores(self, books: list[Book]) -> Iterator[Action]:
        """What is missing now. `books` are the product's, by expiry."""
        live = [book for book in books if book.phase is not Phase.AWAITING_FINAL]
        if live:
            self._follow_the_operator(live[0])
        value = self._value
        for book in books:
            if book.phase is Phase.AWAITING_FINAL:
                yield {
                    "do": "final_price",
                    "symbol": book.symbol,
                    "price": price_in(book, value.spot),
                }
            elif book.limits.reference_units is None:
                price = price_in(book, value.of_series(instant_of(book.definition.expiry)))
                yield {"do": "reference", "symbol": book.symbol, "price": price}
        settled = live[0].settlements[-1].date if live and live[0].settlements else None
        if settled is not None and settled != self._settled and self._has_looked:
            # A series that is listed later takes its first price from it.
            price = price_in(live[0], value.spot)
            yield {"do": "underlying", "root": self._root, "price": price, "date": str(settled)}
        self._settled, self._has_looked = settled or self._settled, True

    def _follow_the_operator(self, book: Book) -> None:
        """A reference that no settlement explains was set by hand, or follows a split."""
        reference = book.limits.reference_units
        was, self._reference = self._reference, (book.symbol, reference)
        is_settled = bool(book.settlements) and book.settlements[-1].price_units == reference
        if reference and not is_settled and was not in (None, self._reference, (book.symbol, None)):
            self.anchor(book, reference)

    def anchor(self, book: Book, price: int) -> None:
        """Makes that the series' fair value."""
        value = self._value
        value.anchor(price * value.spot / value.of_series(instant_of(book.definition.expiry)))
