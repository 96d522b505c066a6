"""What the books of a series and of a spread have in common: orders, and the day's trading."""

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
    price_from_units,
)

_PRINTED_LEVELS: Final = 5
# The program's own context might round.
_EXACT: Final = Context(prec=40)


class Level(NamedTuple):
    price: Decimal
    qty: int
    orders: int


class RestingOrder(NamedTuple):
    ref: int
    price: Decimal
    qty: int


class Depth:
    definition: Definition | SpreadDefinition

    def __init__(self, symbol: str, is_stale: Callable[[], bool]) -> None:
        self.symbol = symbol
        self._is_stale = is_stale
        self._queues = BookLevels()
        self._empty()

    def __repr__(self) -> str:
        bid, ask = (
            f"{level.qty} at {level.price}" if level else "none"
            for level in (self.best_bid, self.best_ask)
        )
        return f"<{type(self).__name__} {self._heading()}, bid {bid}, ask {ask}>"

    def __str__(self) -> str:
        """The best levels, with the highest price on top."""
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
        self._queues.clear()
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
        """True while messages are missing, the feed is silent, or it is delisted."""
        return not self._listed or self._is_stale()

    @property
    def best_bid(self) -> Level | None:
        return self._best(Side.BUY)

    @property
    def best_ask(self) -> Level | None:
        return self._best(Side.SELL)

    @property
    def implied_bid(self) -> Level | None:
        """The best that other books imply. It is in no other attribute, and its `orders` is 0."""
        price = self._implied.bid
        return None if price is None else Level(price, self._implied.bid_qty, 0)

    @property
    def implied_ask(self) -> Level | None:
        price = self._implied.ask
        return None if price is None else Level(price, self._implied.ask_qty, 0)

    @property
    def mid(self) -> Decimal | None:
        """Halfway between the best prices, and so not always on a tick."""
        bid, ask = self.best_bid, self.best_ask
        return _EXACT.divide(_EXACT.add(bid.price, ask.price), 2) if bid and ask else None

    @property
    def spread(self) -> Decimal | None:
        """In a call, where the book may be crossed, it can be 0 or less."""
        bid, ask = self.best_bid, self.best_ask
        return _EXACT.subtract(ask.price, bid.price) if bid and ask else None

    @property
    def open(self) -> Decimal | None:
        return _price(self._open)

    @property
    def high(self) -> Decimal | None:
        return _price(self._high)

    @property
    def low(self) -> Decimal | None:
        return _price(self._low)

    @property
    def last(self) -> Decimal | None:
        return _price(self._last)

    def bids(self, depth: int | None = None) -> list[Level]:
        """Best first."""
        return self._levels(Side.BUY, depth)

    def asks(self, depth: int | None = None) -> list[Level]:
        """Best first."""
        return self._levels(Side.SELL, depth)

    def orders(self, side: Side | Literal["buy", "sell"]) -> list[RestingOrder]:
        """In the order in which they would trade."""
        return [
            RestingOrder(ref, price_from_units(queue.price), qty)
            for queue in self._queues.top(to_code(Side, side), None)
            for ref, qty in queue.shown.items()
        ]

    def round(
        self,
        price: ComputedPrice,
        side: Side | Literal["buy", "sell"] | None = None,
        *,
        ticks: int = 0,
    ) -> Decimal:
        """The nearest price on a tick: for a side, the nearest that is no worse for it.

        It is then moved up by `ticks`, or down. The day's limits are not looked at.
        """
        grid, units, ticks = self.definition.grid, computed_units(price), to_int(ticks)
        if side is None:
            rounded = grid.nearest(units)
        elif to_code(Side, side) is Side.BUY:
            rounded = grid.at_or_below(floor(units))
        else:
            rounded = grid.at_or_above(ceil(units))
        moved = grid.above(rounded, ticks) if ticks >= 0 else grid.below(rounded, -ticks)
        return price_from_units(moved)

    def _best(self, side: Side) -> Level | None:
        queue = self._queues.best(side)
        return None if queue is None else _level(queue)

    def _levels(self, side: Side, depth: int | None) -> list[Level]:
        if depth is not None and (depth := operator.index(depth)) < 0:
            raise ValueError(f"depth must be 0 or more, not {depth}")
        return [_level(queue) for queue in self._queues.top(side, depth)]

    def _trade(self, trade: Trade | SpreadTrade) -> None:
        self._last = price = trade.price_units
        if self._high is None or self._low is None:
            self._open = self._high = self._low = price
        self._high = max(self._high, price)
        self._low = min(self._low, price)
        self.volume += trade.qty

    def _summarise(self, day: DaySummary | SpreadSummary) -> None:
        if not day.volume:
            # Its only trade was busted.
            self._begin_day()
            return
        self.volume = day.volume
        self._open, self._last = day.open_units, day.last_units
        self._high, self._low = day.high_units, day.low_units

    def _imply(self, update: Implied) -> None:
        self._implied = update


def _level(queue: LevelQueue) -> Level:
    return Level(price_from_units(queue.price), sum(queue.shown.values()), len(queue.shown))


def _price(units: int | None) -> Decimal | None:
    return None if units is None else price_from_units(units)
