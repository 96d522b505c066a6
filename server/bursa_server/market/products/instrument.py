"""What a futures series and a calendar spread have in common."""

from __future__ import annotations

from decimal import Decimal
from typing import Final

import msgspec

from bursa_protocol.units import FINE
from bursa_server.market.book.order_book import OrderBook
from bursa_server.market.inputs.settings import ProductSpec
from bursa_server.market.inputs.values import MAX_QTY
from bursa_server.market.products.tape import Tape

# A future is always worth something, even if it has no price limits.
LOWEST_PRICE: Final = 1


class Instrument:
    """Something that can be traded. It has an order book, today's trades and limits on orders."""

    def __init__(self, symbol: str, product: ProductSpec, tape: Tape, is_spread: bool) -> None:
        self.symbol = symbol
        self.encoded_symbol = msgspec.msgpack.encode(symbol)
        self.is_spread = is_spread
        # The scale cannot change while the instrument is listed.
        self.scale = product.scale()
        self.is_fine = self.scale is FINE
        self.max_price = self.scale.max_price
        self.grid = product.grid()
        self.max_qty = product.max_qty or MAX_QTY
        # The daily price limits. If there are none, these allow any price above 0.
        self.low_limit = LOWEST_PRICE
        self.high_limit = self.max_price
        self.book: Final = OrderBook()
        self.tape = tape
        # The spreads and legs whose orders can trade with this instrument's through implied prices.
        # The list is empty in a product without spreads.
        self.linked_instruments: list[Instrument] = []

    def allows_price(self, price: int) -> bool:
        """Returns whether a price is on the tick and within the price limits."""
        return self.low_limit <= price <= self.high_limit and self.grid.holds(price)

    def optional_price(self, units: int | None) -> Decimal | None:
        """Converts a price that may be missing from units."""
        return None if units is None else self.scale.from_units(units)

    def lowest_price(self) -> int:
        """Returns the lowest price that an order may have. The limit may lie between ticks."""
        return self.grid.at_or_above(self.low_limit)

    def highest_price(self) -> int:
        """Returns the highest price that an order may have."""
        return self.grid.at_or_below(self.high_limit)
