"""Turns Binance's klines, which are price bars with Unix times, into a table of daily closes."""

import datetime as dt
import re
from typing import Final

from bursa_server.errors import InputError
from bursa_server.imports.model import Cell, LineError
from bursa_server.imports.table import MAX_ROWS, ColumnTable
from bursa_server.reading import binance

_DAY_MS: Final = 86_400_000
_MAX_CELLS: Final = 13
_CLOSE: Final = binance.KLINE_HEADER.index("close")
_CLOSE_TIME: Final = binance.KLINE_HEADER.index("close_time")
NOTE: Final = "The file holds klines. A day's close is that of the kline that ends at midnight UTC."


def read_klines(text: str) -> ColumnTable | None:
    """Returns the close of each kline that ends a day in UTC, or None if the text has no klines."""
    first_lines = text[:1000].strip().split("\n")[:2]
    if not any(binance.header_for(_cells(line)) == binance.KLINE_HEADER for line in first_lines):
        return None
    if text.count("\n") > MAX_ROWS + 1:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")
    dates, closes = [], []
    for number, line in enumerate(text.split("\n"), start=1):
        cells = _cells(line)
        if not any(cells) or re.fullmatch("open.?time|sep=", cells[0], re.IGNORECASE):
            continue
        if binance.header_for(cells) != binance.KLINE_HEADER:
            raise LineError(number, f"{Cell(number, line)} is not a kline, as the first row is")
        # The first 13 digits are the milliseconds, whichever unit the file has.
        days, rest = divmod(int(cells[_CLOSE_TIME][:13]), _DAY_MS)
        if rest == _DAY_MS - 1:
            dates.append(Cell(number, str(dt.date(1970, 1, 1) + dt.timedelta(days))))
            closes.append(Cell(number, cells[_CLOSE]))
    if not closes:
        raise InputError("no kline ends at midnight UTC, so the file has no day's close")
    names = {"date": "close_time", "close": "close"}
    return ColumnTable(",", {"date": dates, "close": closes}, names, [])


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in ";\t" if mark in line), ",")
    return [cell.strip(' "') for cell in line.split(delimiter, _MAX_CELLS)]
