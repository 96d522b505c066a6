"""Finds the header of a CSV file, and parses the cells below it. Bad input raises ValueError."""

import csv
import datetime as dt
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Context, Decimal, DecimalException
from functools import lru_cache
from itertools import islice
from typing import Final

from bursa_protocol.message import SECOND
from bursa_protocol.units import FINE, STANDARD
from bursa_server.reading import binance
from bursa_sim.recorded.builder import Source

_HEADER_WITHIN_LINES: Final = 12
_DELIMITERS: Final = ",;\t|"
_CACHED_CELLS: Final = 1 << 16
# A number that has been a float is only exact to this many digits.
_FLOAT_DIGITS: Final = Context(prec=15, Emax=20)
_NUMBER: Final = re.compile(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_THOUSANDS: Final = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_UNIX_TIME: Final = re.compile(r"([0-9]{9,19})(?:[.,]([0-9]*))?")
_YEAR_FIRST: Final = re.compile(r"^([0-9]{4})[./]([0-9]{2})[./]")
_FRACTION: Final = re.compile(r"(?<=:[0-9]{2})[.,]([0-9]+)")
_MAX_PRICE: Final = STANDARD.max_price * (FINE.one // STANDARD.one)


class CsvTable:
    """The rows below one line of a file, with that line as their header.

    `names` are the columns' names in lower case, with underscores between their words.
    """

    def __init__(
        self,
        source: Source,
        lines: Callable[[], Iterator[str]],
        skipped_lines: int,
        delimiter: str,
        header: list[str],
    ) -> None:
        self.source = source
        self.names = [re.sub(r"[\W_]+", "_", name.lower()).strip("_") for name in header]
        self._lines = lines
        self._skipped_lines = skipped_lines
        self._delimiter = delimiter
        self._header = header
        # Prices and sizes recur, so each table caches the ones that it has parsed.
        self.price: Callable[[str, bool], int] = lru_cache(_CACHED_CELLS)(self._price)
        self.size: Callable[[str], int] = lru_cache(_CACHED_CELLS)(self._size)

    def find(self, *names: str) -> int | None:
        """Returns the index of the first of these columns that the table has."""
        name = next((name for name in names if name in self.names), None)
        if name and self.names.count(name) > 1:
            raise ValueError(f"it has several columns that are named {name}")
        return None if name is None else self.names.index(name)

    def index(self, *names: str) -> int:
        """Does the same as `find`, for a column that is required."""
        index = self.find(*names)
        if index is None:
            raise ValueError(f"it has no column that is named {' or '.join(filter(None, names))}")
        return index

    def __iter__(self) -> Iterator[list[str]]:
        """Yields each row's cells, and skips blank rows and repetitions of the header."""
        source, skipped, header = self.source, self._skipped_lines, self._header
        lines = islice(self._lines(), skipped, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        width = len(header)
        min_width = max(index for index, name in enumerate(self.names, 1) if name)
        for cells in reader:
            source.row = skipped + reader.line_num
            if len(cells) != width or not cells[0].strip():
                if not "".join(cells).strip():
                    continue
                if len(cells) < min_width or "".join(cells[width:]).strip():
                    raise ValueError(f"the row has {len(cells)} cells, but the header has {width}")
            if cells != header:
                yield cells

    def _price(self, text: str, may_round: bool) -> int:
        """Returns a price in fine units."""
        units = self._number(text, "price")
        if not 0 < round(units) <= _MAX_PRICE * (1 if may_round else 10**6):
            raise ValueError(f"the price, {text[:40]!r}, is not above 0 and at most 1,000,000,000")
        if units != round(units) and not may_round:
            raise ValueError(f"the price, {text[:40]!r}, has more than {FINE.places} decimals")
        return round(units)

    def _size(self, text: str) -> int:
        """Returns a size in fine units."""
        return round(self._number(text, "size"))

    def _number(self, text: str, what: str) -> Decimal:
        plain = text.strip()
        # Only a file with semicolons is sure to come from a country with a decimal comma.
        if self._delimiter == ";" or not _THOUSANDS.fullmatch(plain):
            plain = plain.replace(",", ".")
        if _NUMBER.fullmatch(plain):
            with suppress(DecimalException):
                return _FLOAT_DIGITS.create_decimal(plain).scaleb(FINE.places, Context())
        raise ValueError(f"the {what}, {text[:40]!r}, is not a plain number of 0 or more")


def candidate_tables(source: Source, lines: Callable[[], Iterator[str]]) -> Iterator[CsvTable]:
    """Yields a table for each of the first lines, because a title may precede the header."""
    for number, line in enumerate(islice(lines(), _HEADER_WITHIN_LINES)):
        splits = [(_split(line, delimiter), delimiter) for delimiter in _DELIMITERS]
        for cells, delimiter in sorted(splits, key=lambda split: -len(split[0])):
            if known := binance.header_for(cells):
                header = [*known, *[""] * (len(cells) - len(known))]
                yield CsvTable(source, lines, number, delimiter, header)
            elif len(cells) > 1:
                yield CsvTable(source, lines, number + 1, delimiter, cells)
        # A row of numbers is no title, so it must not be skipped.
        if any(sum(cell[:1].isdigit() for cell in cells) > 4 for cells, _ in splits):
            return


def parse_time(text: str) -> int:
    """Parses a Unix time in any unit from seconds to nanoseconds, or an ISO time.

    A time without an offset is in UTC.
    """
    if len(text) == 16 and text.isdecimal():
        return int(text) * 1000
    return _parse_any_time(text)


@lru_cache(4)
def _parse_any_time(text: str) -> int:
    text = text.strip()
    if match := _UNIX_TIME.fullmatch(text):
        # A time in seconds has 9 or 10 digits, and each finer unit adds three.
        places = 9 - (len(match[1]) - 8) // 3 * 3
        return int(match[1] + (match[2] or "")[:places].ljust(places, "0"))
    iso = _YEAR_FIRST.sub(r"\1-\2-", text).removesuffix(" UTC")
    try:
        moment = dt.datetime.fromisoformat(iso)
        seconds = moment.replace(microsecond=0, tzinfo=moment.tzinfo or dt.UTC).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(
            f"the time, {text[:40]!r}, is neither a Unix time nor like 2024-01-31 09:30:00"
        ) from None
    fraction = _FRACTION.search(iso)
    return int(seconds) * SECOND + (int(fraction[1][:9].ljust(9, "0")) if fraction else 0)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
