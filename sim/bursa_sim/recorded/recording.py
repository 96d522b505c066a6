"""The events of a recording, in a form that is the same for every file format.

A busy day has millions of events, so they are kept in a temporary file. A file's tick is known only
when all of it has been read, so prices are always in fine units, which any product accepts.
"""

import math
import os
import struct
import tempfile
import weakref
from collections import deque
from collections.abc import Iterator
from typing import Final, NamedTuple

from bursa_client import BursaClientError
from bursa_protocol.units import FINE, scale_for
from bursa_sim.recorded.instruments import RecordedInstrument

# The kinds of event. An order is added, reduced by `size`, deleted, or executed for `size`. These
# four and the next have the same numbers as LOBSTER's message types.
NEW, REDUCE, DELETE, EXECUTE = 1, 2, 3, 4
# A trade with an order that the recording never showed. A visible order at `price` would have
# traded first.
HIDDEN_TRADE: Final = 5
# An order gets a new size and price.
CHANGE: Final = 6
# An execution against an iceberg's reserve, which was hidden until that moment.
RESERVE: Final = 7

MAX_UNFINISHED: Final = 1_000_000
# A row can still refer to a finished order, so this many of the latest ones keep their slots.
MAX_REMEMBERED: Final = 100_000

_ROW: Final = struct.Struct("=qbIqqb?")
_ROWS_PER_READ: Final = 4096


class RecordingError(BursaClientError):
    """A recording cannot be read or played."""


class RecordedEvent(NamedTuple):
    """One change to the recorded book.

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

    Events identify an order by a slot number, which is reused some time after the order has
    finished. State that is kept by slot, here and in a player, therefore does not grow with the
    length of the recording.
    """

    def __init__(self, name: str, instrument: RecordedInstrument) -> None:
        self.name = name
        self.instrument = instrument
        # The number of rows in the file, including those that give no event.
        self.rows = 0
        # The times at which continuous trading starts and at which the last event happens.
        self.start = self.end = 0
        # The reason why the times cannot be trusted, if any. A replay can do without times, so this
        # is an error only in a backtest.
        self.time_error = ""
        # The greatest common divisor of all the orders' prices.
        self.price_gcd = 0
        # The highest price, once there is one that is too high for a product with fine prices.
        self._highest_price = 0
        self._event_count = 0
        self._file = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        # The slot of each order by its id in the file, and the remaining size in each slot.
        self._slots: dict[int, int] = {}
        self._remaining: list[int] = []
        # The id and slot of each finished order, oldest first.
        self._finished: deque[tuple[int, int]] = deque()

    def __len__(self) -> int:
        return self._event_count

    def __iter__(self) -> Iterator[RecordedEvent]:
        self._file.flush()
        step = _ROWS_PER_READ * _ROW.size
        for offset in range(0, self._event_count * _ROW.size, step):
            yield from map(RecordedEvent._make, _ROW.iter_unpack(self._read(offset, step)))

    def _read(self, offset: int, size: int) -> bytes:
        # Forked processes share the file's position, so they must read by offset. Windows has
        # neither that call nor fork.
        if hasattr(os, "pread"):
            return os.pread(self._file.fileno(), size, offset)
        self._file.seek(offset)
        return self._file.read(size)

    def add(
        self,
        time: int,
        kind: int,
        order: int,
        size: int,
        price: int,
        side: int,
        continues: bool = False,
    ) -> None:
        """Appends an event for the order whose id in the file is `order`.

        If that order was never added, an execution becomes a hidden trade and any other event is
        dropped. Raises ValueError if there are too many unfinished orders, or a price is too high.
        """
        if kind == NEW:
            slot = self._slots[order] = self._free_slot()
            self._remaining[slot] = size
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
            self.price_gcd = math.gcd(self.price_gcd, price)
        if price > FINE.max_price or self._highest_price:
            self._check_high_price(price)
        self.end = max(self.end, time)
        self.start = self.start or self.end
        self._event_count += 1
        self._file.write(_ROW.pack(self.end, kind, slot, size, price, side, continues))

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
        """The instrument's tick in fine units, or a smaller one if prices lie between ticks."""
        return math.gcd(self.instrument.tick, self.price_gcd) or 1
