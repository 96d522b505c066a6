"""Turns recorded trades or bars into a fair value. See recorded.md#trades-and-bars."""

from collections.abc import Iterator

from bursa_protocol import PriceScale
from bursa_protocol.units import FINE
from bursa_sim.recorded.recording import BAR_CLOSE, Recording


def price_changes(recording: Recording) -> Iterator[tuple[int, int]]:
    """Yields each price with the time from which it is known. A close is known at its bar's end."""
    close: tuple[int, int] | None = None
    for event in recording:
        if close is not None:
            yield min(close[0], event.time), close[1]
            close = None
        if event.kind == BAR_CLOSE:
            close = (event.time + recording.bar_length, event.price)
        else:
            yield event.time, event.price
    if close is not None:
        yield close


class RecordedValue:
    """Gives the latest recorded price at each time. Before the recording, that is its first one."""

    def __init__(self, recording: Recording, scale: PriceScale) -> None:
        self._changes = price_changes(recording)
        self._next: tuple[int, int] | None = next(self._changes)
        self._price = self._next[1]
        self._units_per_unit = FINE.one // scale.one

    def at(self, time: int) -> float:
        """Returns the value in the product's units. The times must never decrease."""
        while self._next is not None and self._next[0] <= time:
            self._price, self._next = self._next[1], next(self._changes, None)
        return self._price / self._units_per_unit
