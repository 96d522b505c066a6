"""Turns rows into lines a few at a time, so that a close with many accounts holds nobody up."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Final

from bursa_server.settlement.cells import PLAIN, Row

ROWS_AT_ONCE: Final = 500


class Drafts:
    def __init__(self) -> None:
        self._unfinished: deque[tuple[Iterator[Row], list[str]]] = deque()

    def add(self, rows: Iterable[Row], lines: list[str]) -> None:
        """`advance` will append them to `lines`."""
        self._unfinished.append((iter(rows), lines))

    def advance(self) -> bool:
        """Returns whether there may be more."""
        room = ROWS_AT_ONCE
        while self._unfinished:
            rows, lines = self._unfinished[0]
            some = [PLAIN.line(row) for row in islice(rows, room)]
            lines += some
            room -= len(some)
            if not room:
                return True
            self._unfinished.popleft()
        return False
