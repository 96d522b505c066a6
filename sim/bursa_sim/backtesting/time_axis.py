"""The time axis of a backtest's plots, which leaves out nights and weekends."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import Final

from bursa_protocol import Trade
from bursa_protocol.candles import LocalTradingDays
from bursa_protocol.message import SECOND, to_datetime

_MAX_GAP: Final = 3600 * SECOND
_LABEL_STEPS_S: Final = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600)


class TimeAxis:
    """Maps times to fractions from 0 to 1, leaving out each long gap between trades."""

    def __init__(self, trades: list[Trade], span: tuple[int, int], days: LocalTradingDays) -> None:
        instants = [span[0], *(trade.time for trade in trades), span[1]]
        gaps = [(a, b) for a, b in pairwise(instants) if b - a > _MAX_GAP and trades]
        edges = [span[0], *(edge for gap in gaps for edge in gap), span[1]]
        self._days = days
        self._ranges = list(zip(edges[::2], edges[1::2], strict=True))
        self._starts = edges[::2]
        # The time on the axis before each range. The last entry is the length of the whole axis.
        self._offsets = [0]
        for start, end in self._ranges:
            self._offsets.append(self._offsets[-1] + end - start)
        # The first instant that the axis shows of each trading day.
        self._day_starts: dict[dt.date, int] = {}
        for start, end in self._ranges:
            date = days.date_of(start)
            while (first := max(days.start_of(date), start)) < end:
                self._day_starts.setdefault(date, first)
                date += dt.timedelta(days=1)

    def fraction(self, instant: int) -> float:
        index = max(bisect_right(self._starts, instant) - 1, 0)
        start, end = self._ranges[index]
        return (self._offsets[index] + min(instant, end) - start) / max(self._offsets[-1], 1)

    def labels(self, most: float) -> list[tuple[float, str]]:
        """Returns the place and the text of up to about `most` labels.

        If there are several trading days, their dates go first. Times fill the room that is left,
        unless the run is too long for them.
        """
        dates = self._dates() if len(self._day_starts) > 1 else ()
        labels: list[tuple[float, str]] = []
        for instant, text in (*dates, *self._times(most)):
            place = self.fraction(instant)
            if all(abs(place - other) >= 0.9 / most for other, _ in labels):
                labels.append((place, text))
        return sorted(labels)

    def _dates(self) -> Iterator[tuple[int, str]]:
        """Yields each trading day's own date, although the day may start on the evening before."""
        for date, start in self._day_starts.items():
            yield start, f"{date.day} {date:%b}"

    def _times(self, most: float) -> Iterator[tuple[int, str]]:
        length_s = self._offsets[-1] / SECOND
        step_s = next((s for s in _LABEL_STEPS_S if length_s <= most * s), None)
        if step_s is None:
            return
        step, zone = step_s * SECOND, self._days.timezone
        for start, end in self._ranges:
            offset = to_datetime(start).astimezone(zone).utcoffset() or dt.timedelta()
            local_start = start + int(offset.total_seconds()) * SECOND
            for instant in range(start + -local_start % step, end + 1, step):
                time = to_datetime(instant).astimezone(zone)
                yield instant, format(time, "%H:%M" if step_s >= 60 else "%H:%M:%S")
