"""CSV for people and their spreadsheets, in which users' text stays text."""

import datetime as dt
import re
from collections.abc import Iterable
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from typing import Final

from bursa_server.market.products.calendar import SECOND
from bursa_server.runtime.clock import local_time


class TrustedText(str):
    """Text of the exchange's own, which no spreadsheet mistakes for anything else."""


Cell = str | int | Decimal | dt.date | Enum | None
Row = tuple[Cell, ...]

# What a terminal would obey, or what would turn the writing around.
_CONTROLS: Final = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
# Where a formula would begin, if Excel parted the cells at another mark than the file's.
_WEAK_SPOTS: Final = re.compile(r'(?<=[;,])(?=[\s"]*[-=+@])')
# Excel keeps 15 digits of a number, and 255 characters of a string in a formula.
_TOO_LONG: Final = 10**15
_PIECE_CHARS: Final = 120


class Plain:
    start = ""
    delimiter = ","

    def header(self, names: Iterable[str]) -> str:
        return self.start + self.delimiter.join(names) + "\r\n"

    def line(self, row: Row) -> str:
        return self.delimiter.join(map(self._cell, row)) + "\r\n"

    def _cell(self, cell: Cell) -> str:
        if type(cell) is str:
            return _quoted(self._text(_CONTROLS.sub(lambda each: ascii(each[0])[1:-1], cell)))
        if type(cell) is int or type(cell) is Decimal:
            return self._number(cell)
        return "" if cell is None else f'"{cell}"'

    def _text(self, text: str) -> str:
        """A leading apostrophe keeps a spreadsheet from running it as a formula."""
        return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@", "'") else text

    def _number(self, number: int | Decimal) -> str:
        return str(number) if type(number) is int else f"{number:f}"


class Excel(Plain):
    """Excel takes UTF-8 only behind a byte-order mark, and leaves `007` or `MAR1` as it is only if
    a formula gives it. Where the decimal mark is a comma, it parts cells at semicolons."""

    start = "\ufeff"

    def __init__(self, decimal_comma: bool = False) -> None:
        self.delimiter, self._mark = (";", ",") if decimal_comma else (",", ".")

    def _text(self, text: str) -> str:
        pieces = [
            part[at : at + _PIECE_CHARS]
            for part in _WEAK_SPOTS.split(text)
            for at in range(0, len(part), _PIECE_CHARS)
        ]
        return "=" + "&".join(map(_quoted, pieces)) if text else ""

    def _number(self, number: int | Decimal) -> str:
        digits = super()._number(number).replace(".", self._mark)
        return digits if -_TOO_LONG < number < _TOO_LONG else _quoted(self._text(digits))


PLAIN: Final = Plain()


def moment(instant: int, timezone: str) -> TrustedText:
    """The market's local time. It always has its microseconds, so that a column has one format."""
    return TrustedText(f"{second(instant // SECOND, timezone)}.{instant % SECOND // 1000:06}")


@lru_cache(maxsize=1)
def second(unix: int, timezone: str) -> TrustedText:
    """It never has an offset, so an hour that comes twice reads the same both times."""
    return TrustedText(local_time(unix * SECOND, timezone).replace(tzinfo=None).isoformat())


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
