"""A calendar spread, and the links between the books of a product that has spreads."""

from bursa_server.market.book.implied import ImpliedSide, ImpliedSource
from bursa_server.market.book.order_book import RefCounter
from bursa_server.market.book.side import BookSide
from bursa_server.market.products.instrument import Instrument
from bursa_server.market.products.series import Series
from bursa_server.market.products.stages import Stage
from bursa_server.market.products.tape import Tape


class Spread(Instrument):
    """Buying it buys the near series and sells the far one. The legs hold the positions."""

    def __init__(self, near: Series, far: Series) -> None:
        super().__init__(f"{near.symbol}-{far.symbol}", near.product, Tape(1), True)
        self.near = near
        self.far = far

    def is_open(self) -> bool:
        """Returns whether both legs trade continuously."""
        return self.near.stage is Stage.CONTINUOUS and self.far.stage is Stage.CONTINUOUS

    def sync_with_legs(self) -> None:
        """Derives the spread's terms, limits and implied prices from its legs again.

        See rules.md#calendar-spreads.
        """
        near, far = self.near, self.far
        self.grid = near.grid
        self.max_qty = near.max_qty
        self.low_limit = near.lowest_price() - far.highest_price()
        self.high_limit = near.highest_price() - far.lowest_price()
        if near.lowest_price() > near.highest_price() or far.lowest_price() > far.highest_price():
            # If no tick lies within a leg's limits, the spread has no valid price either.
            self.high_limit = self.low_limit - self.grid.tick(self.low_limit)
        instruments: list[Instrument] = [near, far, self]
        for instrument in instruments:
            instrument.book.implied_bids.set_limits(
                instrument.lowest_price(), instrument.highest_price()
            )
            instrument.book.implied_asks.set_limits(
                instrument.lowest_price(), instrument.highest_price()
            )
        # A closed spread's own book is empty, so it implies nothing in the legs. The legs may still
        # have orders, and those must not imply any in the spread.
        is_open = self.is_open()
        self.book.implied_bids.sources = (
            [ImpliedSource(self.symbol, near.book.bids, far.book.asks)] if is_open else []
        )
        self.book.implied_asks.sources = (
            [ImpliedSource(self.symbol, near.book.asks, far.book.bids)] if is_open else []
        )


def link(legs: list[Series], spreads: list[Spread]) -> None:
    """Links all the books of one product afresh. `spreads` must be in order of expiry."""
    instruments: list[Instrument] = [*legs, *spreads]
    shared = RefCounter(max([instrument.book.refs.last for instrument in instruments], default=0))
    for instrument in instruments:
        instrument.book.refs = RefCounter(instrument.book.refs.last)
        instrument.linked_instruments = []
        instrument.book.implied_bids.sources = []
        instrument.book.implied_asks.sources = []
    for spread in spreads:
        near, far, symbol = spread.near, spread.far, spread.symbol
        spread.book.refs = near.book.refs = far.book.refs = shared
        spread.linked_instruments = [near, far]
        near.linked_instruments += [spread, far]
        far.linked_instruments += [near, spread]
        _imply(near.book.implied_bids, symbol, spread.book.bids, far.book.bids)
        _imply(near.book.implied_asks, symbol, spread.book.asks, far.book.asks)
        _imply(far.book.implied_bids, symbol, spread.book.asks, near.book.bids)
        _imply(far.book.implied_asks, symbol, spread.book.bids, near.book.asks)
        spread.sync_with_legs()


def _imply(side: ImpliedSide, spread: str, first: BookSide, second: BookSide) -> None:
    side.sources.append(ImpliedSource(spread, first, second))
