"""Reads LOBSTER message files, whose columns are time, type, order id, size, price and side."""

import csv
import datetime as dt
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from pathlib import PurePath
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol.message import SECOND
from bursa_protocol.units import FINE
from bursa_sim.recorded import instruments
from bursa_sim.recorded.builder import RecordingBuilder, Source
from bursa_sim.recorded.recording import EXECUTE, HIDDEN_TRADE

# LOBSTER's own price scale: a file gives each price in dollars times this number.
_LOBSTER_PRICE_SCALE: Final = 10_000
_UNITS_PER_LOBSTER_UNIT: Final = FINE.one // _LOBSTER_PRICE_SCALE

_VENUE: Final = "XNAS.ITCH"
# A file is taken for LOBSTER's when it is nothing else.
_UNKNOWN_FORMAT: Final = (
    "the format is unknown. A table needs a header with a time, and with a price or a close. "
    "If this is a LOBSTER message file: %s"
)
_COLUMNS: Final = ("type", "order id", "size", "price", "side")
_MAX_HEADING_LINES: Final = 10
_SAMPLE_CHARS: Final = 4096
_INTEGER: Final = re.compile(r"\s*([-+]?[0-9]{1,18})(?:[.,]0{1,2})?\s*")
_SECONDS: Final = re.compile(r"\s*\+?([0-9]{1,5})(?:[.,]([0-9]*))?\s*")
_EXPONENT: Final = re.compile(r"\s*[0-9][.,][0-9]*[eE]\+?0?[0-4]\s*")
_FILE_NAME: Final = re.compile(r"([A-Za-z0-9.]+)_(20[0-8][0-9]-[0-9]{2}-[0-9]{2})")


def read(lines: Iterable[str], source: Source, builder: RecordingBuilder) -> Iterator[int]:
    """Reads the lines of a message file, whose name gives the ticker and the date."""
    rest = iter(lines)
    sample = _read_sample(rest)
    delimiter = _detect_delimiter(sample)
    match_standard_row = _standard_row_pattern(delimiter).fullmatch
    ticker, midnight = _parse_file_name(source.name)
    recording, headings, has_rows = builder.recording, 0, False
    for source.row, line in enumerate(chain(sample, rest), start=1):
        if match := match_standard_row(line):
            time_text, *cells = match.groups()
            kind, order, size, price, side = map(int, cells)
        else:
            row = _split_row(line, delimiter)
            if not row:
                continue
            if not has_rows and headings < _MAX_HEADING_LINES and _is_heading(row):
                headings += 1
                continue
            try:
                time_text, (kind, order, size, price, side) = row[0], _parse_fields(row)
            except ValueError as error:
                raise ValueError(error if has_rows else _UNKNOWN_FORMAT % error) from None
        if not has_rows:
            has_rows = True
            if not builder.selects(ticker, _VENUE):
                return
            # Nasdaq's orders last for one day.
            if recording.end < midnight:
                recording.delete_orders()
        yield _parse_time(source, time_text, midnight)
        recording.start = recording.start or recording.end
        # Type 5 is a trade with a hidden order, which ranks behind visible orders at its price.
        if kind <= EXECUTE or (kind == HIDDEN_TRADE and side in (1, -1) and min(size, price) > 0):
            recording.add(kind, order, size, price * _UNITS_PER_LOBSTER_UNIT, side)


def _parse_file_name(name: str) -> tuple[str, int]:
    """Returns the ticker, and the midnight from which times count. The rows contain neither."""
    ticker, day = "", dt.datetime(2008, 4, 14)
    if match := _FILE_NAME.match(PurePath(name).name):
        with suppress(ValueError):
            ticker, day = match[1], dt.datetime.fromisoformat(match[2])
    zone = ZoneInfo(instruments.NEW_YORK.timezone)
    return ticker, int(day.replace(tzinfo=zone).timestamp()) * SECOND


def _parse_time(source: Source, time_text: str, midnight: int) -> int:
    """Returns a row's time. The first bad time is noted in the source, and is not raised."""
    match = _SECONDS.fullmatch(time_text)
    if match is None and _EXPONENT.fullmatch(time_text):
        match = _SECONDS.fullmatch(f"{Decimal(time_text.replace(',', '.')):f}")
    if match is None or int(match[1]) >= 86_400:
        source.reject_time(f"the time, {time_text[:40]!r}, is not in seconds after midnight")
        return midnight
    time = midnight + int(match[1] + (match[2] or "")[:9].ljust(9, "0"))
    source.check_time(time)
    return time


def _read_sample(lines: Iterator[str]) -> list[str]:
    sample, chars = [], 0
    for line in lines:
        sample.append(line)
        chars += len(line) + 1
        if chars >= _SAMPLE_CHARS:
            break
    return sample


def _detect_delimiter(sample: list[str]) -> str:
    """Returns the delimiter. A comma is the last choice, because it may be a decimal mark."""
    return next((d for d in ";\t|" if any(line.count(d) >= 5 for line in sample)), ",")


def _standard_row_pattern(delimiter: str) -> re.Pattern[str]:
    """Returns the pattern of a valid row in LOBSTER's own form, which is much faster to parse."""
    separator, positive = re.escape(delimiter), "([1-9][0-9]{0,17})"
    cells = ("([0-9.]*)", "([1-7])", "([0-9]{1,18})", positive, positive, "(-?1)")
    return re.compile(separator.join(cells) + rf"(?:{separator}\w*)?")


def _split_row(line: str, delimiter: str) -> list[str]:
    """Splits a line into cells, and returns an empty list if all of them are blank."""
    if not line.strip(f"{delimiter} "):
        return []
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return row if "".join(row).strip() else []


def _is_heading(row: list[str]) -> bool:
    return (
        not any(_INTEGER.fullmatch(cell) for cell in row[1:]) and not row[0].strip()[:1].isdigit()
    )


def _parse_fields(row: list[str]) -> list[int]:
    """Returns the type, order id, size, price and side. Raises ValueError if one is invalid."""
    # Newer files name the broker in a seventh column. A row with more columns is probably from an
    # order book file, which has four for each level.
    if len(row) < 6 or "".join(row[7:]).strip():
        raise ValueError(f"a message has 6 columns (time, {', '.join(_COLUMNS)}), not {len(row)}")
    fields = []
    for column, cell in zip(_COLUMNS, row[1:], strict=False):
        match = _INTEGER.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
        if match is None:
            raise ValueError(f"the {column}, {cell[:40]!r}, is not a whole number")
        fields.append(int(match[1]))
    kind, _, size, price, side = fields
    if not 1 <= kind <= 7:
        raise ValueError(f"the type, {kind}, is not one of 1 to 7")
    if kind <= EXECUTE and side not in (1, -1):
        raise ValueError(f"the side, {side}, is neither 1 nor -1")
    if kind <= EXECUTE and (size < 1 or price < 1):
        raise ValueError("the size and the price must be above 0")
    return fields
