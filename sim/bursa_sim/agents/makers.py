"""The agents' resting orders, most of which belong to the market makers.

Each order keeps a minimum distance from the value of its book. The more contracts there are ahead
of it, the larger that distance is, so that whoever sweeps the book pays for the impact of doing so.
If the tick is wide, many orders round to the same price, and the makers compete by queueing there.
"""

from math import log, pow
from random import Random
from typing import Final

from bursa_protocol import Side
from bursa_sim.agents.book_reader import LiveOrder
from bursa_sim.agents.order_manager import BUY, SELL, InstrumentView, OrderManager
from bursa_sim.agents.product_view import ProductView

_QUOTED_SERIES: Final = 3
_QUOTES_PER_MAKER: Final = 4
# The contracts in the first order of a side, and on the whole side, in multiples of the product's
# size. Less active books have fewer orders and fewer contracts.
_FIRST_DEPTH: Final = 0.25
_ACTIVE_DEPTH: Final = 40.0
_INACTIVE_DEPTH: Final = 3.0
# A new order has a random share of its quote's size, from this to all of it.
_MIN_SIZE_SHARE: Final = 0.6
# In an expiring series, a larger size near the best price lets the takers close their positions.
_ROLL_SIZE: Final = 3.0
_ROLL_DEPTH: Final = 0.75
# Rounding to the tick and the orders ahead keep the best quote about this far from its minimum.
_ROUNDING_TICKS: Final = 0.65
# An order is placed this much beyond its minimum distance, so that it needs moving less often.
_RELATIVE_SLACK: Final = 0.5
# The extra distance and slack in other series and for a noise trader's order, in mean steps. The
# first number keeps implied prices out of the takers' reach in the most active series.
_FAR_DISTANCE: Final = 0.9
_FAR_SLACK: Final = 3.5
_NOISE_DISTANCE: Final = 1.5
_NOISE_SLACK: Final = 6.0


class Quote:
    """One order that an agent keeps in a book. `distance` and `slack` are in mean steps.

    A quote with a distance of 0 is an auction order. It reaches past the value to the nearest tick,
    unless that would give another user a certain profit.
    """

    def __init__(
        self, account: str, side: Side, size: float, distance: float, slack: float, is_maker: bool
    ) -> None:
        self.account = account
        self.side = side
        self.size = size
        self.distance = distance
        self.slack = slack
        self.is_maker = is_maker
        # The current order, which may have been filled since, with its price and quantity.
        self.order: LiveOrder | None = None
        self.price = 0
        self.qty = 0


class QuoteLadder:
    """The quotes of all agents in one book."""

    def __init__(
        self, instrument: InstrumentView, quotes: list[Quote], orders: OrderManager, rng: Random
    ) -> None:
        self.instrument = instrument
        self._quotes = quotes
        self._orders = orders
        self._rng = rng

    def update(self, only_retreat: bool, has_makers: bool, kept_price: int | None = None) -> None:
        """Moves the orders that are too close to the value, except those at `kept_price`.

        Unless `only_retreat` is set, it also moves those that are too far and replaces filled ones.
        """
        instrument = self.instrument
        value, step = instrument.value, instrument.depth_step
        tick = instrument.grid.tick(max(round(value), 1))
        # An order breaks even at one mean step from the value. Rounding supplies part of that.
        break_even = max(instrument.step - _ROUNDING_TICKS * tick, 0.0)
        for quote in self._quotes:
            if quote.is_maker and not has_makers:
                self._orders.cancel(quote.order)
                continue
            nearest = break_even + quote.distance * step
            if not quote.distance:
                nearest = -tick / 2 if self._meets_only_agents(quote) else 0.0
            slack = quote.slack * step
            distance = value - quote.price if quote.side is BUY else quote.price - value
            order = quote.order
            if order is None or not order.is_live:
                must_move = not only_retreat
            elif distance < nearest:
                must_move = kept_price is None or quote.price != kept_price
            else:
                is_too_far = distance > nearest + 2 * slack + tick
                must_move = not only_retreat and (is_too_far or 2 * order.filled > quote.qty)
            if must_move:
                self._place(quote, nearest + slack)

    def cancel(self) -> None:
        for quote in self._quotes:
            self._orders.cancel(quote.order)

    def _meets_only_agents(self, quote: Quote) -> bool:
        if quote.order is None:
            # The book still shows the previous phase. The auction's first update leads back here.
            return True
        other = SELL if quote.side is BUY else BUY
        total = self.instrument.reader.best_qty(other)
        return self._orders.qty_in_front(self.instrument, other) == total

    def _place(self, quote: Quote, distance: float) -> None:
        """Moves a quote's order, or replaces it if it has traded or is gone."""
        instrument, orders, order = self.instrument, self._orders, quote.order
        wanted = instrument.value + (-distance if quote.side is BUY else distance)
        price = instrument.round_to_tick(quote.side, wanted)
        if price is None:
            orders.cancel(order)
            return
        if order is None or not order.is_live or order.filled:
            orders.cancel(order)
            qty = round(quote.size * (_MIN_SIZE_SHARE + (1 - _MIN_SIZE_SHARE) * self._rng.random()))
            quote.qty = max(min(qty, instrument.max_qty), 1)
            quote.order = orders.place_limit(
                quote.account, instrument, quote.side, quote.qty, price
            )
        elif price != quote.price:
            orders.reprice(instrument, order, price)
        quote.price = price


def build_ladders(
    view: ProductView, makers: list[str], noise: list[str], orders: OrderManager, rng: Random
) -> list[QuoteLadder]:
    """Returns a ladder without any orders for each book that the agents quote."""
    ladders = []
    size = view.size
    for instrument in view.instruments[:_QUOTED_SERIES] + view.spreads[: _QUOTED_SERIES - 1]:
        if instrument is view.instruments[0]:
            quotes = _maker_quotes(makers * _QUOTES_PER_MAKER, size, _ACTIVE_DEPTH, 0.0, 0.0)
            quotes += _noise_quotes(noise, size, not instrument.is_continuous(), rng)
        elif instrument.far_expiry is not None:
            quotes = _maker_quotes(makers, size, _INACTIVE_DEPTH, 0.0, 0.0)
        elif instrument is view.expiring:
            quotes = _maker_quotes(makers, _ROLL_SIZE * size, _ROLL_DEPTH, _FAR_DISTANCE, 0.0)
        else:
            quotes = _maker_quotes(makers, size, _INACTIVE_DEPTH, _FAR_DISTANCE, _FAR_SLACK)
        ladders.append(QuoteLadder(instrument, quotes, orders, rng))
    return ladders


def _maker_quotes(
    accounts: list[str], size: float, depth: float, extra_distance: float, extra_slack: float
) -> list[Quote]:
    """Returns a bid and an offer for each of `accounts`, with sizes that grow to total `depth`."""
    quotes = []
    ahead = 0.0
    power = log(depth / _FIRST_DEPTH) / log(max(len(accounts), 2))
    for rank, account in enumerate(accounts, 1):
        total = _FIRST_DEPTH * pow(rank, power)
        distance = (ahead + total) / 2
        slack = _RELATIVE_SLACK * ahead + extra_slack
        quotes += [
            Quote(account, side, size * (total - ahead), distance + extra_distance, slack, True)
            for side in (BUY, SELL)
        ]
        ahead = total
    return quotes


def _noise_quotes(accounts: list[str], size: float, is_call: bool, rng: Random) -> list[Quote]:
    """Returns small orders deep in the book, or orders that can meet in an auction."""
    quotes = []
    size /= max(len(accounts), 1)
    for rank, account in enumerate(rng.sample(accounts, len(accounts))):
        if is_call:
            quotes.append(Quote(account, BUY if rank % 2 else SELL, 2 * size, 0.0, 0.0, False))
        for side in (BUY, SELL):
            distance = _NOISE_DISTANCE * rng.uniform(1, 5)
            quotes.append(Quote(account, side, size, distance, _NOISE_SLACK, False))
    return quotes
