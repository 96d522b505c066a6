"""Formats rows a few at a time, so that a close with many accounts does not delay trading."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Final

from bursa_server.settlement.cells import PLAIN, Row

ROWS_AT_ONCE: Final = 500


class RowFormatter:
    """A queue of rows that are waiting to be formatted as lines of CSV."""

    def __init__(self) -> None:
        self._queue: deque[tuple[Iterator[Row], list[str]]] = deque()

    def add(self, rows: Iterable[Row], lines: list[str]) -> None:
        """Queues `rows`. Later calls to `advance` format them and append the result to `lines`."""
        self._queue.append((iter(rows), lines))

    def advance(self) -> bool:
        """Formats up to `ROWS_AT_ONCE` rows, and returns whether more may be waiting."""
        remaining = ROWS_AT_ONCE
        while self._queue:
            rows, lines = self._queue[0]
            formatted = [PLAIN.line(row) for row in islice(rows, remaining)]
            lines += formatted
            remaining -= len(formatted)
            if not remaining:
                return True
            self._queue.popleft()
        return False
