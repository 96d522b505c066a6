"""What the books of a series and of a spread have in common: orders and the day's trading."""

import operator
from collections.abc import Callable
from decimal import Context, Decimal
from math import ceil, floor
from typing import Final, Literal, NamedTuple

from bursa_client.arguments import ComputedPrice, computed_units, to_code, to_int
from bursa_client.marketdata.levels import BookLevels, LevelQueue
from bursa_protocol import (
    DaySummary,
    Definition,
    Implied,
    Phase,
    Side,
    SpreadDefinition,
    SpreadSummary,
    SpreadTrade,
    Trade,
)

_PRINTED_LEVELS: Final = 5
# The books calculate in their own decimal context, because the program's context might round.
_EXACT: Final = Context(prec=40)


class Level(NamedTuple):
    """One price level: its price, its total displayed quantity, and its number of orders."""

    price: Decimal
    qty: int
    orders: int


class RestingOrder(NamedTuple):
    """One order in a book.

    `ref` is the number that identifies the order on the feed. `qty` is its displayed quantity,
    which leaves out the hidden part of an iceberg order.
    """

    ref: int
    price: Decimal
    qty: int


class Depth:
    """The base class of `Book` and `SpreadBook`."""

    definition: Definition | SpreadDefinition

    def __init__(self, symbol: str, is_stale: Callable[[], bool]) -> None:
        self.symbol = symbol
        self._is_stale = is_stale
        self._price_levels = BookLevels()
        self._empty()

    def __repr__(self) -> str:
        bid, ask = (
            f"{level.qty} at {level.price}" if level else "none"
            for level in (self.best_bid, self.best_ask)
        )
        return f"<{type(self).__name__} {self._heading()}, bid {bid}, ask {ask}>"

    def __str__(self) -> str:
        """Returns a table of the best five levels on each side, with the highest price on top."""
        places = self.definition.decimals
        rows = [("bid", "price", "ask")]
        for level in reversed(self.asks(_PRINTED_LEVELS)):
            rows.append(("", f"{level.price:.{places}f}", str(level.qty)))
        for level in self.bids(_PRINTED_LEVELS):
            rows.append((str(level.qty), f"{level.price:.{places}f}", ""))
        width = max(len(cell) for row in rows for cell in row)
        lines = ("  ".join(cell.rjust(width) for cell in row).rstrip() for row in rows)
        implied = [
            f"implied {side} {level.qty} at {level.price:.{places}f}"
            for side, level in (("bid", self.implied_bid), ("ask", self.implied_ask))
            if level
        ]
        return "\n".join([self._heading(), *lines, *implied])

    def _heading(self) -> str:
        last = "" if self.last is None else f", last {self.last}"
        return f"{self.symbol} {self._phase()}{', stale' if self.stale else ''}{last}"

    def _phase(self) -> Phase:
        raise NotImplementedError

    def _empty(self) -> None:
        self._price_levels.clear()
        self._implied = Implied(0, self.symbol, None, 0, None, 0)
        self._listed = True
        self._begin_day()

    def _begin_day(self) -> None:
        self.volume = 0
        self._open: int | None = None
        self._high: int | None = None
        self._low: int | None = None
        self._last: int | None = None

    @property
    def stale(self) -> bool:
        """Whether the book cannot be trusted.

        It is stale while updates are missing or the feed is silent. It stays stale once its symbol
        is delisted or the subscriber is closed.
        """
        return not self._listed or self._is_stale()

    @property
    def best_bid(self) -> Level | None:
        """The level with the highest bid, or None if there are no bids."""
        return self._best(Side.BUY)

    @property
    def best_ask(self) -> Level | None:
        """The level with the lowest ask, or None if there are no asks."""
        return self._best(Side.SELL)

    @property
    def implied_bid(self) -> Level | None:
        """The best bid that the orders in related books imply, or None.

        Its `orders` is 0. Implied prices are not included in `best_bid`, `bids` or any other
        member.
        """
        price = self._implied.bid
        return None if price is None else Level(price, self._implied.bid_qty, 0)

    @property
    def implied_ask(self) -> Level | None:
        """The best ask that the orders in related books imply, or None. See `implied_bid`."""
        price = self._implied.ask
        return None if price is None else Level(price, self._implied.ask_qty, 0)

    @property
    def mid(self) -> Decimal | None:
        """The price halfway between the best bid and ask, or None. It may lie between two ticks."""
        bid, ask = self.best_bid, self.best_ask
        return _EXACT.divide(_EXACT.add(bid.price, ask.price), 2) if bid and ask else None

    @property
    def spread(self) -> Decimal | None:
        """The best ask minus the best bid, or None if a side is empty.

        It can be zero or negative during the call phase of an auction, when the book may be
        crossed.
        """
        bid, ask = self.best_bid, self.best_ask
        return _EXACT.subtract(ask.price, bid.price) if bid and ask else None

    @property
    def open(self) -> Decimal | None:
        """The price of the trading day's first trade, or None if nothing has traded."""
        return self._price(self._open)

    @property
    def high(self) -> Decimal | None:
        """The highest price traded on this trading day, or None if nothing has traded."""
        return self._price(self._high)

    @property
    def low(self) -> Decimal | None:
        """The lowest price traded on this trading day, or None if nothing has traded."""
        return self._price(self._low)

    @property
    def last(self) -> Decimal | None:
        """The price of the trading day's latest trade, or None if nothing has traded."""
        return self._price(self._last)

    def bids(self, depth: int | None = None) -> list[Level]:
        """Returns the bid levels, highest price first.

        `depth` limits the number of levels, and raises ValueError if it is negative.
        """
        return self._levels(Side.BUY, depth)

    def asks(self, depth: int | None = None) -> list[Level]:
        """Returns the ask levels, lowest price first.

        `depth` limits the number of levels, and raises ValueError if it is negative.
        """
        return self._levels(Side.SELL, depth)

    def orders(self, side: Side | Literal["buy", "sell"]) -> list[RestingOrder]:
        """Returns the orders on one side of the book, in the order in which they would trade."""
        return [
            RestingOrder(ref, self.definition.scale.from_units(queue.price), qty)
            for queue in self._price_levels.top(to_code(Side, side), None)
            for ref, qty in queue.displayed.items()
        ]

    def round(
        self,
        price: ComputedPrice,
        side: Side | Literal["buy", "sell"] | None = None,
        *,
        ticks: int = 0,
    ) -> Decimal:
        """Rounds a calculated price, which may be a float, to a price on a tick.

        It rounds down for a buy, up for a sell, and to the nearest tick without a `side`. The
        result is then moved up by `ticks` ticks, or down if that is negative. The day's price
        limits are not applied. Raises TypeError or ValueError if `price` is not a finite number.
        """
        grid, ticks = self.definition.grid, to_int(ticks)
        units = computed_units(price, self.definition.scale)
        if side is None:
            rounded = grid.nearest(units)
        elif to_code(Side, side) is Side.BUY:
            rounded = grid.at_or_below(floor(units))
        else:
            rounded = grid.at_or_above(ceil(units))
        moved = grid.above(rounded, ticks) if ticks >= 0 else grid.below(rounded, -ticks)
        return self.definition.scale.from_units(moved)

    def _best(self, side: Side) -> Level | None:
        queue = self._price_levels.best(side)
        return None if queue is None else self._level(queue)

    def _levels(self, side: Side, depth: int | None) -> list[Level]:
        if depth is not None and (depth := operator.index(depth)) < 0:
            raise ValueError(f"depth must be 0 or more, not {depth}")
        return [self._level(queue) for queue in self._price_levels.top(side, depth)]

    def _add_trade(self, trade: Trade | SpreadTrade) -> None:
        self._last = price = trade.price_units
        if self._high is None or self._low is None:
            self._open = self._high = self._low = price
        elif price > self._high:
            self._high = price
        elif price < self._low:
            self._low = price
        self.volume += trade.qty

    def _set_summary(self, day: DaySummary | SpreadSummary) -> None:
        if not day.volume:
            # After a bust, no trade that set a price remains. If other trades remain, a `Volume`
            # update follows.
            self._begin_day()
            return
        self.volume = day.volume
        self._open, self._last = day.open_units, day.last_units
        self._high, self._low = day.high_units, day.low_units

    def _set_implied(self, update: Implied) -> None:
        self._implied = update

    def _level(self, queue: LevelQueue) -> Level:
        price = self.definition.scale.from_units(queue.price)
        return Level(price, sum(queue.displayed.values()), len(queue.displayed))

    def _price(self, units: int | None) -> Decimal | None:
        return None if units is None else self.definition.scale.from_units(units)
