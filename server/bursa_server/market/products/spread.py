"""One listed calendar spread, and the links between the books of a product that has them."""

from bursa_server.market.book.implied import ImpliedSource
from bursa_server.market.book.order_book import RefCounter
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.products.tape import Tape


class Spread(Instrument):
    """It has a book and a tape. Its terms follow from its legs, which hold the positions."""

    def __init__(self, near: Series, far: Series) -> None:
        super().__init__(f"{near.symbol}-{far.symbol}", near.product, Tape(1), True)
        self.near = near
        self.far = far

    def is_open(self) -> bool:
        return self.near.stage is Stage.CONTINUOUS and self.far.stage is Stage.CONTINUOUS

    def sync_with_legs(self) -> None:
        """After their terms, limits or stages have changed: rules.md#calendar-spreads."""
        near, far = self.near, self.far
        self.grid = near.grid
        self.max_qty = near.max_qty
        self.low_limit = near.lowest_price() - far.highest_price()
        self.high_limit = near.highest_price() - far.lowest_price()
        if near.lowest_price() > near.highest_price() or far.lowest_price() > far.highest_price():
            # Limits so narrow that no tick lies within them leave the spread no price either.
            self.high_limit = self.low_limit - self.grid.tick(self.low_limit)
        instruments: list[Instrument] = [near, far, self]
        for instrument in instruments:
            instrument.book.implied_bids.set_limits(
                instrument.lowest_price(), instrument.highest_price()
            )
            instrument.book.implied_asks.set_limits(
                instrument.lowest_price(), instrument.highest_price()
            )
        # Its own book is empty while it is shut, and so implies nothing. The legs' are not.
        is_open = self.is_open()
        self.book.implied_bids.sources = (
            [ImpliedSource(self.symbol, near.book.bids, far.book.asks)] if is_open else []
        )
        self.book.implied_asks.sources = (
            [ImpliedSource(self.symbol, near.book.asks, far.book.bids)] if is_open else []
        )


def link(legs: list[Series], spreads: list[Spread]) -> None:
    """Wires one product's books anew. The spreads are in order of expiry."""
    instruments: list[Instrument] = [*legs, *spreads]
    shared = RefCounter(max([instrument.book.refs.last for instrument in instruments], default=0))
    for instrument in instruments:
        instrument.book.refs = RefCounter(instrument.book.refs.last)
        instrument.linked = []
        instrument.book.implied_bids.sources = []
        instrument.book.implied_asks.sources = []
    for spread in spreads:
        near, far, symbol = spread.near, spread.far, spread.symbol
        spread.book.refs = near.book.refs = far.book.refs = shared
        spread.linked = [near, far]
        near.linked += [spread, far]
        far.linked += [near, spread]
        near.book.implied_bids.sources.append(
            ImpliedSource(symbol, spread.book.bids, far.book.bids)
        )
        near.book.implied_asks.sources.append(
            ImpliedSource(symbol, spread.book.asks, far.book.asks)
        )
        far.book.implied_bids.sources.append(
            ImpliedSource(symbol, spread.book.asks, near.book.bids)
        )
        far.book.implied_asks.sources.append(
            ImpliedSource(symbol, spread.book.bids, near.book.asks)
        )
        spread.sync_with_legs()
