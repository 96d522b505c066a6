"""Market makers, who are the book."""

from random import Random
from typing import Final

from bursa_protocol import Side
from bursa_sim.agents.agent import Agent, ProductView
from bursa_sim.agents.order_manager import BUY, SELL, Listing, OrderManager

_LEVELS: Final = 4
_QUOTED_SERIES: Final = 3
# The position at which it shifts its quotes by a whole spread, to be rid of it.
_FULL_POSITION: Final = 60
# The chance at each turn that it sends a quote behind its best afresh, although its price is right.
_RESTLESSNESS: Final = 0.15
_MOST_SIZE: Final = 6.0


class MakerQuote:
    def __init__(self, order: int, price: int) -> None:
        self.order = order
        self.price = price


class QuoteLadder:
    """A maker's quotes in one book, the best first. Some may have traded since."""

    def __init__(self) -> None:
        self.bids: list[MakerQuote] = []
        self.asks: list[MakerQuote] = []


class Maker(Agent):
    """Quotes a ladder on each side of the value, as it last saw it.

    Between two turns its quotes go stale, and informed traders pick them off. Its spread covers the
    usual move in that time, so it widens in a storm. It leans its quotes against its position.
    """

    interval_s = 4.0

    def __init__(self, account: str, desk: OrderManager, view: ProductView, chance: Random) -> None:
        super().__init__(account, desk, view, chance)
        self._caution = chance.uniform(1.2, 1.8)
        self._ladders: dict[str, QuoteLadder] = {}

    def act(self) -> None:
        listings = self.view.listings[:_QUOTED_SERIES]
        for rank, listing in enumerate(listings):
            if rank == 0 or self._is_bare(listing) or self.chance.random() < 0.1:
                self._quote(listing, 1 if rank == 0 else 3)
        spreads = self.view.spreads[: _QUOTED_SERIES - 1]
        for spread in spreads:
            if self._is_bare(spread) or self.chance.random() < 0.1:
                self._quote_spread(spread)
        if len(self._ladders) > 2 * _QUOTED_SERIES:
            self._ladders = {each.symbol: self._ladder(each) for each in listings + spreads}

    def _quote(self, listing: Listing, width: int) -> None:
        """`width` allows for the longer time that it leaves a quiet series alone."""
        view = self.view
        move = view.value.move_in(self.interval_s * view.pace)
        value = view.fair(listing) + self.chance.gauss(0, move / 4)
        tick = listing.grid.tick(round(value))
        half = max(self._caution * move, tick / 8) * width
        # Where a tick is wider than the spread that it needs, makers compete by size.
        size = min(max(tick / half, 1.0), _MOST_SIZE)
        centre = value - max(2 * half, tick) * self.position(listing) / (_FULL_POSITION * size)
        gap = max(half / 2, tick)
        bids = [listing.on_tick(BUY, centre - half - gap * level) for level in range(_LEVELS)]
        asks = [listing.on_tick(SELL, centre + half + gap * level) for level in range(_LEVELS)]
        self._requote(listing, bids, asks, size)

    def _quote_spread(self, spread: Listing) -> None:
        """Its legs move together, so it is quoted about as tightly as the nearest series."""
        view = self.view
        value, tick = view.fair(spread), spread.grid.tick(1)
        half = max(self._caution * view.value.move_in(self.interval_s * view.pace), tick / 2)
        gaps = (half, 2 * half + tick)
        bids = [spread.on_tick(BUY, value - gap) for gap in gaps]
        self._requote(spread, bids, [spread.on_tick(SELL, value + gap) for gap in gaps], 2.0)

    def _requote(
        self, listing: Listing, bids: list[int | None], asks: list[int | None], size: float
    ) -> None:
        """The side that gives way goes first, so that it never meets its own quotes."""
        ladder = self._ladder(listing)
        old, best = self._best(ladder.bids), bids[0]
        has_risen = old is not None and best is not None and best > old.price
        if has_risen:
            ladder.asks = self._place(listing, SELL, ladder.asks, asks, size)
        ladder.bids = self._place(listing, BUY, ladder.bids, bids, size)
        if not has_risen:
            ladder.asks = self._place(listing, SELL, ladder.asks, asks, size)

    def _place(
        self,
        listing: Listing,
        side: Side,
        old: list[MakerQuote],
        wanted: list[int | None],
        size: float,
    ) -> list[MakerQuote]:
        """A quote that is at a wanted price keeps its place in the queue."""
        desk = self.desk
        # Of order 0, until it has one. Rounding may have made two neighbours alike.
        new: list[MakerQuote] = []
        for price in wanted:
            if price is not None and (not new or price != new[-1].price):
                new.append(MakerQuote(0, price))
        spare: list[int] = []
        for quote in old:
            if quote.order not in desk.live:
                continue
            heir = _at(new, quote.price)
            if heir is None:
                spare.append(quote.order)
            elif heir is not new[0] and self.chance.random() < _RESTLESSNESS:
                desk.cancel(listing, quote.order)
            else:
                heir.order = quote.order
        for level, quote in enumerate(new):
            if not quote.order and spare:
                quote.order = spare.pop()
                desk.move(listing, quote.order, quote.price)
            elif not quote.order:
                qty = self.lots(size * (4 + 3 * level))
                quote.order = desk.rest(self.account, listing, side, qty, quote.price)
        for order in spare:
            desk.cancel(listing, order)
        return new

    def _ladder(self, listing: Listing) -> QuoteLadder:
        ladder = self._ladders.get(listing.symbol)
        if ladder is None:
            ladder = self._ladders[listing.symbol] = QuoteLadder()
        return ladder

    def _is_bare(self, listing: Listing) -> bool:
        ladder = self._ladder(listing)
        return self._best(ladder.bids) is None or self._best(ladder.asks) is None

    def _best(self, quotes: list[MakerQuote]) -> MakerQuote | None:
        for quote in quotes:
            if quote.order in self.desk.live:
                return quote
        return None


def _at(quotes: list[MakerQuote], price: int) -> MakerQuote | None:
    for quote in quotes:
        if quote.price == price:
            return quote
    return None
