"""Formats rows as CSV, so that a spreadsheet never runs or alters text that a user wrote."""

import datetime as dt
import re
from collections.abc import Iterable
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from typing import Final

from bursa_protocol.message import SECOND
from bursa_server.runtime.clock import local_time


class TrustedText(str):
    """Text that the exchange itself wrote. It is safe in a spreadsheet, so it is not escaped."""


Cell = str | int | Decimal | dt.date | Enum | None
Row = tuple[Cell, ...]

# Characters that a terminal would interpret, or that would reverse the direction of the text.
_CONTROL_CHARS: Final = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
# The places where a formula would begin if Excel split the cells at the wrong delimiter.
_FORMULA_STARTS: Final = re.compile(r'(?<=[;,])(?=[\s"]*[-=+@])')
# The same in a plain file, where only a semicolon can be that. An apostrophe there is marked too.
_FORMULA_AFTER_SEMICOLON: Final = re.compile(r'(?<=;)(?=[\s"]*[-=+@\'])')
# Excel keeps only 15 digits of a number, and only 255 characters of a string in a formula.
_INEXACT_FROM: Final = 10**15
_PIECE_CHARS: Final = 120


class PlainCsv:
    """Formats ordinary CSV. All text is quoted, and control characters are spelled out."""

    prefix = ""
    delimiter = ","

    def header(self, names: Iterable[str]) -> str:
        return self.prefix + self.delimiter.join(names) + "\r\n"

    def line(self, row: Row) -> str:
        return self.delimiter.join(map(self._cell, row)) + "\r\n"

    def _cell(self, cell: Cell) -> str:
        if type(cell) is str:
            return _quoted(
                self._text(_CONTROL_CHARS.sub(lambda match: ascii(match[0])[1:-1], cell))
            )
        if type(cell) is int or type(cell) is Decimal:
            return self._number(cell)
        return "" if cell is None else f'"{cell}"'

    def _text(self, text: str) -> str:
        """Puts an apostrophe before text that a spreadsheet would run as a formula.

        In many countries a spreadsheet splits the lines at semicolons, even those within quotes.
        """
        if ";" in text:
            text = _FORMULA_AFTER_SEMICOLON.sub("'", text)
        return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@", "'") else text

    def _number(self, number: int | Decimal) -> str:
        return str(number) if type(number) is int else f"{number:f}"


class ExcelCsv(PlainCsv):
    """Formats CSV that Excel opens correctly on a double click.

    Excel reads UTF-8 only after a byte-order mark. It converts text such as `007` or `MAR1` to a
    number or a date unless the text is the result of a formula. In countries whose decimal mark is
    a comma, it expects semicolons between cells.
    """

    prefix = "\ufeff"

    def __init__(self, decimal_comma: bool = False) -> None:
        self.delimiter, self._decimal_mark = (";", ",") if decimal_comma else (",", ".")

    def _text(self, text: str) -> str:
        pieces = [
            part[offset : offset + _PIECE_CHARS]
            for part in _FORMULA_STARTS.split(text)
            for offset in range(0, len(part), _PIECE_CHARS)
        ]
        return "=" + "&".join(map(_quoted, pieces)) if text else ""

    def _number(self, number: int | Decimal) -> str:
        digits = super()._number(number).replace(".", self._decimal_mark)
        return digits if -_INEXACT_FROM < number < _INEXACT_FROM else _quoted(self._text(digits))


PLAIN: Final = PlainCsv()


def time_cell(instant: int, timezone: str) -> TrustedText:
    """Formats an instant in the market's local time.

    The microseconds are always included, so that all cells of a column have the same format.
    """
    return TrustedText(f"{second_cell(instant // SECOND, timezone)}.{instant % SECOND // 1000:06}")


@lru_cache(maxsize=1)
def second_cell(unix: int, timezone: str) -> TrustedText:
    """Formats a Unix time, given in seconds, in the market's local time.

    The UTC offset is left out, so an hour that daylight saving repeats looks the same both times.
    """
    return TrustedText(local_time(unix * SECOND, timezone).replace(tzinfo=None).isoformat())


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
