"""The simulated market makers, which provide most of the resting orders."""

from random import Random
from typing import Final

from bursa_protocol import Side
from bursa_sim.agents.agent import Agent, ProductView
from bursa_sim.agents.order_manager import BUY, SELL, InstrumentView, OrderManager

_LEVELS: Final = 4
_QUOTED_SERIES: Final = 3
# At this position, the agent skews its quotes by a whole bid-ask spread.
_FULL_SKEW_POSITION: Final = 60
# The probability that an update replaces a quote behind the best although its price is right.
_REPLACE_PROBABILITY: Final = 0.15
_MAX_SIZE_FACTOR: Final = 6.0


class MakerQuote:
    """The id and price of one of a market maker's orders."""

    def __init__(self, order: int, price: int) -> None:
        self.order = order
        self.price = price


class QuoteLadder:
    """A market maker's quotes in one book, best first. Some may have been filled since."""

    def __init__(self) -> None:
        self.bids: list[MakerQuote] = []
        self.asks: list[MakerQuote] = []


class MarketMakerAgent(Agent):
    """Quotes a ladder of orders on each side of its latest estimate of the fair value.

    The quotes go stale between two actions, and informed traders then trade against them. The
    bid-ask spread covers the typical move in that time, so it widens when volatility is high. The
    agent skews its quotes to reduce its position.
    """

    interval_s = 4.0

    def __init__(
        self, account: str, order_manager: OrderManager, view: ProductView, rng: Random
    ) -> None:
        super().__init__(account, order_manager, view, rng)
        self._spread_factor = rng.uniform(1.2, 1.8)
        self._ladders: dict[str, QuoteLadder] = {}

    def act(self) -> None:
        if self.view.are_makers_withdrawn:
            self._withdraw()
            return
        instruments = self.view.instruments[:_QUOTED_SERIES]
        for rank, instrument in enumerate(instruments):
            if rank == 0 or self._has_empty_side(instrument) or self.rng.random() < 0.1:
                self._quote(instrument, 1 if rank == 0 else 3)
        spreads = self.view.spreads[: _QUOTED_SERIES - 1]
        for spread in spreads:
            if self._has_empty_side(spread) or self.rng.random() < 0.1:
                self._quote_spread(spread)
        # Forget the ladders of books that are no longer quoted.
        if len(self._ladders) > 2 * _QUOTED_SERIES:
            self._ladders = {
                quoted.symbol: self._ladder(quoted) for quoted in instruments + spreads
            }

    def react(self) -> None:
        self._withdraw()

    def _withdraw(self) -> None:
        for instrument in self.view.instruments + self.view.spreads:
            self._requote(instrument, [None], [None], 1.0)

    def _quote(self, instrument: InstrumentView, width: int) -> None:
        """Updates the quotes in a series. `width` widens them where updates are less frequent."""
        view = self.view
        move = view.fair_value.typical_move(self.interval_s * view.interval_scale)
        value = view.fair_price(instrument) + self.rng.gauss(0, move / 4)
        tick = instrument.grid.tick(round(value))
        half_spread = max(self._spread_factor * move, tick / 8) * width
        # If the tick is wider than the spread that makers need, they compete by size.
        size_factor = min(max(tick / half_spread, 1.0), _MAX_SIZE_FACTOR)
        full_skew = max(2 * half_spread, tick)
        centre = value - full_skew * self.position(instrument) / (_FULL_SKEW_POSITION * size_factor)
        gap = max(half_spread / 2, tick)
        bids = [
            instrument.round_to_tick(BUY, centre - half_spread - gap * level)
            for level in range(_LEVELS)
        ]
        asks = [
            instrument.round_to_tick(SELL, centre + half_spread + gap * level)
            for level in range(_LEVELS)
        ]
        self._requote(instrument, bids, asks, size_factor)

    def _quote_spread(self, spread: InstrumentView) -> None:
        """Updates the quotes in a calendar spread.

        The legs move together, so the quotes are about as tight as those of the nearest series.
        """
        view = self.view
        value, tick = view.fair_price(spread), spread.grid.tick(1)
        move = view.fair_value.typical_move(self.interval_s * view.interval_scale)
        half_spread = max(self._spread_factor * move, tick / 2)
        gaps = (half_spread, 2 * half_spread + tick)
        bids = [spread.round_to_tick(BUY, value - gap) for gap in gaps]
        self._requote(spread, bids, [spread.round_to_tick(SELL, value + gap) for gap in gaps], 2.0)

    def _requote(
        self,
        instrument: InstrumentView,
        bids: list[int | None],
        asks: list[int | None],
        size_factor: float,
    ) -> None:
        """Moves both sides of a ladder to new prices.

        The side that moves away from the other goes first, so the agent never trades with itself.
        """
        ladder = self._ladder(instrument)
        old, best = self._best_live(ladder.bids), bids[0]
        has_risen = old is not None and best is not None and best > old.price
        if has_risen:
            ladder.asks = self._update_side(instrument, SELL, ladder.asks, asks, size_factor)
        ladder.bids = self._update_side(instrument, BUY, ladder.bids, bids, size_factor)
        if not has_risen:
            ladder.asks = self._update_side(instrument, SELL, ladder.asks, asks, size_factor)

    def _update_side(
        self,
        instrument: InstrumentView,
        side: Side,
        old: list[MakerQuote],
        wanted: list[int | None],
        size_factor: float,
    ) -> list[MakerQuote]:
        """Moves one side's quotes to the `wanted` prices, and returns the new quotes.

        A quote that is already at a wanted price usually stays, and keeps its place in the queue.
        """
        order_manager = self.order_manager
        # A new quote has the id 0 until it gets an order. Rounding can make two prices equal.
        new: list[MakerQuote] = []
        for price in wanted:
            if price is not None and (not new or price != new[-1].price):
                new.append(MakerQuote(0, price))
        spare: list[int] = []
        for quote in old:
            if quote.order not in order_manager.live_orders:
                continue
            successor = _quote_at(new, quote.price)
            if successor is None:
                spare.append(quote.order)
            elif successor is not new[0] and self.rng.random() < _REPLACE_PROBABILITY:
                order_manager.cancel(instrument, quote.order)
            else:
                successor.order = quote.order
        for level, quote in enumerate(new):
            if not quote.order and spare:
                quote.order = spare.pop()
                order_manager.reprice(instrument, quote.order, quote.price)
            elif not quote.order:
                qty = self.random_qty(size_factor * (4 + 3 * level))
                quote.order = order_manager.place_limit(
                    self.account, instrument, side, qty, quote.price
                )
        for order in spare:
            order_manager.cancel(instrument, order)
        return new

    def _ladder(self, instrument: InstrumentView) -> QuoteLadder:
        ladder = self._ladders.get(instrument.symbol)
        if ladder is None:
            ladder = self._ladders[instrument.symbol] = QuoteLadder()
        return ladder

    def _has_empty_side(self, instrument: InstrumentView) -> bool:
        ladder = self._ladder(instrument)
        return self._best_live(ladder.bids) is None or self._best_live(ladder.asks) is None

    def _best_live(self, quotes: list[MakerQuote]) -> MakerQuote | None:
        for quote in quotes:
            if quote.order in self.order_manager.live_orders:
                return quote
        return None


def _quote_at(quotes: list[MakerQuote], price: int) -> MakerQuote | None:
    for quote in quotes:
        if quote.price == price:
            return quote
    return None
