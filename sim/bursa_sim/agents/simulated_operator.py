"""Does the operator's routine work for one product, so that its market can run unattended."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any

from bursa_client import Book
from bursa_protocol import Definition, Phase
from bursa_sim.agents.fair_value import FairValue, carry_until

OperatorAction = dict[str, Any]


def _nearest_price(book: Book, value: float) -> Decimal:
    grid, scale = book.definition.grid, book.definition.scale
    return scale.from_units(max(grid.nearest(Fraction(value)), grid.at_or_above(1)))


class SimulatedOperator:
    """Supplies reference, index and final prices, and daily closes, from the fair value."""

    def __init__(self, definition: Definition, value: FairValue) -> None:
        self._root = definition.root
        self._scale = definition.scale
        self._fair_value = value
        self._has_run = False
        # The last day for which a close was sent, or which had already settled at the first run.
        self._last_settled: dt.date | None = None
        # The symbol and reference price of the nearest live series at the previous run.
        self._last_reference: tuple[str, int | None] | None = None

    def pending_actions(self, books: list[Book]) -> Iterator[OperatorAction]:
        """Yields the actions that are needed now. `books` are the product's, in order of expiry."""
        live = [book for book in books if book.phase is not Phase.AWAITING_FINAL]
        if live:
            self._follow_manual_reference(live[0])
        value = self._fair_value
        for book in books:
            if book.phase is Phase.AWAITING_FINAL:
                yield {
                    "do": "final_price",
                    "symbol": book.symbol,
                    "price": _nearest_price(book, value.spot),
                }
            elif book.limits.reference_units is None:
                price = _nearest_price(book, value.for_expiry(carry_until(book.definition)))
                yield {"do": "reference", "symbol": book.symbol, "price": price}
        settled = live[0].settlements[-1].date if live and live[0].settlements else None
        if settled is not None and settled != self._last_settled and self._has_run:
            # A series that is listed later takes its first price from the underlying's close.
            price = _nearest_price(live[0], value.spot)
            yield {"do": "underlying", "root": self._root, "price": price, "date": str(settled)}
        self._last_settled, self._has_run = settled or self._last_settled, True

    def index_action(self, value: float) -> OperatorAction:
        price = self._scale.from_units(max(round(value), 1))
        return {"do": "index", "root": self._root, "price": price}

    def _follow_manual_reference(self, book: Book) -> None:
        """Moves the fair value to a new reference price that did not come from a settlement.

        Such a price was set by a human operator, or results from a share split.
        """
        reference = book.limits.reference_units
        previous, self._last_reference = self._last_reference, (book.symbol, reference)
        is_settled = bool(book.settlements) and book.settlements[-1].price_units == reference
        if (
            reference
            and not is_settled
            and previous not in (None, self._last_reference, (book.symbol, None))
        ):
            self.set_fair_value(book, reference)

    def set_fair_value(self, book: Book, price: int) -> None:
        """Moves the product's fair value so that the series of `book` is worth `price`."""
        value = self._fair_value
        value.reset(price * value.spot / value.for_expiry(carry_until(book.definition)))
