"""The events of a recording, in a form that is the same for every file format.

A busy day has millions of events, so they are kept in a temporary file. A file's tick is known only
when all of it has been read, so prices are always in fine units, which any product accepts.
"""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from enum import Enum
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Final, NamedTuple

from bursa_client import BursaClientError
from bursa_protocol.units import FINE, scale_for
from bursa_sim.recorded.block_file import BlockFile
from bursa_sim.recorded.instruments import RecordedInstrument

# The kinds of event. An order is added, reduced by `size`, deleted, or executed for `size`. These
# four and the next have the same numbers as LOBSTER's message types.
NEW: Final = 1
REDUCE: Final = 2
DELETE: Final = 3
EXECUTE: Final = 4
# A trade with an order that the recording never showed. A visible order at `price` would have
# traded first.
HIDDEN_TRADE: Final = 5
# An order gets a new size and price.
CHANGE: Final = 6
# An execution against an iceberg's reserve, which was hidden until that moment.
RESERVE: Final = 7
# The remaining kinds have no order, and their sizes are in fine units. A price level has a new
# size, a trade took place, or the bar that starts at this time will close at `price`.
LEVEL: Final = 8
TRADE: Final = 9
BAR_CLOSE: Final = 10

MAX_UNFINISHED = 1_000_000
# A row can still refer to a finished order, so this many of the latest ones keep their slots.
MAX_REMEMBERED = 100_000

# A block is so small that reading or writing one does not start a garbage collection.
_EVENTS_PER_BLOCK: Final = 256
# A contract is large enough that the average level has at most this many.
_MAX_MEAN_CONTRACTS: Final = 1_000_000
# A smaller contract needs fine prices.
_MIN_STANDARD_LOT: Final = FINE.to_units("0.0001")


class RecordingError(BursaClientError):
    """A recording cannot be read or played."""


class DataKind(Enum):
    """What a file or a recording holds. Each value is its name in error messages."""

    ORDERS = "single orders"
    LEVELS_AND_TRADES = "price levels with their trades"
    LEVELS = "price levels"
    TRADES = "trades"
    BARS = "bars"

    @property
    def has_book(self) -> bool:
        return self not in (DataKind.TRADES, DataKind.BARS)


class RecordedEvent(NamedTuple):
    """One change to the recorded market.

    `time` never decreases from one event to the next. `slot` identifies the order, as `Recording`
    explains. `price` is in fine units. `side` is that of the resting order: 1 for buy and -1 for
    sell. An execution that filled several orders has an event for each, and `continues` is set on
    all but the first.
    """

    time: int
    kind: int
    slot: int
    size: int
    price: int
    side: int
    continues: bool = False


class Recording:
    """A sequence of events that a reader appends to, and that can be iterated many times.

    A new event gets the time in `end`. Events identify an order by a slot number, which is reused
    some time after the order has finished. State that is kept by slot, here and in a player,
    therefore does not grow with the length of the recording.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.kind = DataKind.ORDERS
        self.instrument = RecordedInstrument("")
        # The number of rows in the files, including those that give no event.
        self.rows = 0
        # The times at which continuous trading starts and at which the last row happens.
        self.start = self.end = 0
        # The periods without continuous trading, each from a trade to the auction that follows it.
        self.pauses: list[tuple[int, int]] = []
        self.bar_length = 0
        # The reason why the times cannot be trusted, if any. A replay can do without times, so this
        # is an error only in a backtest.
        self.time_error = ""
        self.warnings: list[str] = []
        # The greatest common divisor of all the book's prices or, without a book, of all prices.
        self.price_gcd = 0
        # The highest price at which anybody was willing to buy.
        self.highest_bid = 0
        # The highest price, once there is one that is too high for a product with fine prices.
        self._highest_price = 0
        self._size_gcd = self._size_sum = 0
        self._last_trade_time = 0
        self._block: list[tuple[int, int, int, int, int, int, bool]] = []
        self._file = BlockFile()
        # The slot of each order by its id in the file, and the remaining size and side by slot.
        self._slots: dict[int, int] = {}
        self._remaining: list[int] = []
        self._sides: dict[int, int] = {}
        # The id and slot of each finished order, oldest first.
        self._finished: deque[tuple[int, int]] = deque()

    def __len__(self) -> int:
        return self._file.count * _EVENTS_PER_BLOCK + len(self._block)

    def __iter__(self) -> Iterator[RecordedEvent]:
        # This makes the events several times faster than their own constructor would.
        make_event = partial(tuple.__new__, RecordedEvent)
        return map(make_event, chain(chain.from_iterable(self._file), self._block))

    def _append(
        self, kind: int, slot: int, size: int, price: int, side: int, continues: bool = False
    ) -> None:
        self._block.append((self.end, kind, slot, size, price, side, continues))
        if len(self._block) == _EVENTS_PER_BLOCK:
            self._file.append(self._block)
            self._block = []

    def add(
        self, kind: int, order: int, size: int, price: int, side: int, continues: bool = False
    ) -> None:
        """Appends an event for the order whose id in the file is `order`.

        If that order was never added, an execution becomes a hidden trade and any other event is
        dropped. Raises ValueError if there are too many unfinished orders, or a price is too high.
        """
        if kind == NEW:
            slot = self._slots[order] = self._free_slot()
            self._remaining[slot], self._sides[slot] = size, side
        elif kind == HIDDEN_TRADE:
            slot = 0
        elif order in self._slots:
            slot = self._slots[order]
            if left := self._remaining[slot]:
                left = size if kind == CHANGE else 0 if kind == DELETE else max(left - size, 0)
                self._remaining[slot] = left
                if not left:
                    self._finished.append((order, slot))
        elif kind == EXECUTE:
            # The order is older than the file, so only a better price would have traded first.
            kind, slot, price = HIDDEN_TRADE, 0, price + side
        else:
            return
        if kind in (NEW, CHANGE):
            self.price_gcd = _gcd(self.price_gcd, price)
        if price > FINE.max_price or self._highest_price:
            self._check_high_price(price)
        self._append(kind, slot, size, price, side, continues)

    def add_unsided_trade(self, size: int, price: int) -> None:
        """Appends a hidden trade of unknown side. Any better price would have traded first."""
        for side in (1, -1):
            self._append(HIDDEN_TRADE, 0, size, price + side, side)

    def add_aggregate(self, kind: int, size: int, price: int, side: int) -> None:
        """Appends an event that is about no single order: a level, a trade or a bar's close."""
        if kind == LEVEL or not self.kind.has_book:
            self.price_gcd = _gcd(self.price_gcd, price)
            if side >= 0 and price > self.highest_bid:
                self.highest_bid = price
        self._size_gcd = _gcd(self._size_gcd, size)
        self._size_sum += size
        self._append(kind, 0, size, price, side)

    def delete_orders(self) -> None:
        """Appends an event that deletes each unfinished order."""
        for order, slot in self._slots.items():
            if self._remaining[slot]:
                self.add(DELETE, order, self._remaining[slot], 0, self._sides[slot])

    def note_trade(self, is_auction: bool = False) -> None:
        """Notes that there was a trade. An auction shows that trading paused after the last one."""
        if is_auction and self.end > self._last_trade_time:
            if len(self.pauses) >= MAX_UNFINISHED:
                raise ValueError(f"more than the limit of {MAX_UNFINISHED:,} auctions")
            self.pauses.append((self._last_trade_time, self.end))
            if not self._last_trade_time:
                self.start = self.end
        self._last_trade_time = self.end

    def pause_after(self, instant: int) -> tuple[int, int] | None:
        """Returns the first pause that ends after `instant`, which may have begun already."""
        index = bisect_left(self.pauses, instant + 1, key=itemgetter(1))
        return self.pauses[index] if index < len(self.pauses) else None

    def _check_high_price(self, price: int) -> None:
        """Raises ValueError unless the scale that the orders need can hold every price so far."""
        self._highest_price = max(self._highest_price, price)
        step, highest = FINE.from_units(self.price_gcd), FINE.from_units(self._highest_price)
        scale = scale_for(step)
        if highest > (limit := scale.from_units(scale.max_price)):
            raise ValueError(
                f"the price {highest:f} is above the limit of {limit:,f} "
                f"for prices with up to {scale.places} decimals"
            )

    def _free_slot(self) -> int:
        if len(self._remaining) - len(self._finished) >= MAX_UNFINISHED:
            raise ValueError(f"more than the limit of {MAX_UNFINISHED:,} unfinished orders at once")
        if len(self._finished) <= MAX_REMEMBERED:
            self._remaining.append(0)
            return len(self._remaining) - 1
        order, slot = self._finished.popleft()
        if self._slots.get(order) == slot:
            del self._slots[order]
        return slot

    @property
    def tick(self) -> int:
        """The instrument's tick in fine units. See recorded.md#the-product."""
        if self.kind.has_book:
            return math.gcd(self.instrument.tick, self.price_gcd) or 1
        # A fair value need not lie on a tick, so an implausible step can be replaced.
        is_plausible = self.highest_bid // 10**8 < self.price_gcd <= self.highest_bid // 500
        rounded: int = 10 ** max(len(str(self.highest_bid)) - 5, 0)
        return self.instrument.tick or (self.price_gcd if is_plausible else rounded)

    @property
    def lot(self) -> int:
        """How much of a level's size makes one contract. It is a power of ten, in fine units."""
        if not self.kind.has_book:
            return FINE.one
        lot = FINE.one
        while self._size_gcd % lot:
            lot //= 10
        while self._size_sum > lot * _MAX_MEAN_CONTRACTS * len(self):
            lot *= 10
        return max(lot, _MIN_STANDARD_LOT) if self.highest_bid > FINE.max_price else lot


def _gcd(so_far: int, number: int) -> int:
    """Does the same as `math.gcd`, but faster in the usual case that nothing changes."""
    return so_far if so_far and not number % so_far else math.gcd(so_far, number)
