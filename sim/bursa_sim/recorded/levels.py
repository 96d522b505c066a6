"""Turns the updates and trades of a price-level (L2) book into recorded events."""

from typing import Final

from bursa_protocol.message import SECOND
from bursa_sim.recorded.recording import LEVEL, TRADE, Recording

_MAX_LEVELS: Final = 1_000_000
# An auction uncrosses the book within this time.
_MAX_AUCTION: Final = SECOND


class LevelBook:
    """Follows the feed's levels. A side is 1 or -1, and prices and sizes are in fine units."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._sizes: dict[int, dict[int, int]] = {1: {}, -1: {}}
        self._best_levels: dict[int, dict[int, int]] = {1: {}, -1: {}}
        # If the book uncrosses by this time, the last trade was an auction.
        self._auction_deadline = 0

    def set(self, side: int, price: int, size: int) -> None:
        """Gives a level a new size. Raises ValueError if there are too many levels."""
        recording, sizes = self._recording, self._sizes[side]
        if size:
            sizes[price] = size
            if len(sizes) > _MAX_LEVELS:
                raise ValueError(f"more than the limit of {_MAX_LEVELS:,} price levels on one side")
        else:
            sizes.pop(price, None)
        recording.start = recording.start or recording.end
        recording.add_aggregate(LEVEL, size, price, side)
        if recording.end < self._auction_deadline and not self._is_crossed():
            self._auction_deadline = 0
            recording.note_trade(is_auction=True)

    def clear(self) -> None:
        """Empties every level. One that is set again at the same time keeps its queue."""
        for side, sizes in self._sizes.items():
            for price in list(sizes):
                self.set(side, price, 0)

    def set_best(self, side: int, levels: dict[int, int], is_whole_side: bool) -> None:
        """Replaces a side's best levels. Those beyond them keep their last known sizes."""
        previous, self._best_levels[side] = self._best_levels[side], levels
        sizes = self._sizes[side]
        for price, size in levels.items():
            if previous.get(price) != size:
                self.set(side, price, size)
        if previous.keys() != levels.keys():
            worst = 0 if is_whole_side else min(price * side for price in levels)
            for price in sorted(sizes.keys() - levels.keys()):
                if is_whole_side or price * side > worst:
                    self.set(side, price, 0)

    def trade(self, side: int, price: int, size: int) -> None:
        """Adds a trade. `side` is that of the incoming order, or 0 if it is unknown."""
        recording = self._recording
        if not side and self._is_crossed():
            self._auction_deadline = recording.end + _MAX_AUCTION
        else:
            recording.note_trade()
        side = side or (price in self._sizes[-1]) - (price in self._sizes[1])
        if size and side:
            recording.add_aggregate(TRADE, size, price, -side)
        elif size:
            recording.add_unsided_trade(size, price)

    def _is_crossed(self) -> bool:
        bids, asks = self._sizes[1], self._sizes[-1]
        return bool(bids and asks) and max(bids) >= min(asks)
