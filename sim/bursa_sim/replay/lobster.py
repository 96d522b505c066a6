"""Reads LOBSTER message files: time, type, order id, size, price x 10,000 and side."""

import csv
import io
import re
from array import array
from collections.abc import Iterator
from typing import Final

from bursa_client import BursaClientError

NEW, REDUCE, DELETE, EXECUTE = 1, 2, 3, 4

_COLUMNS: Final = ("type", "order id", "size", "price", "side")
_MAX_HEADING_LINES: Final = 10
_WHOLE: Final = re.compile(r"\s*([-+]?[0-9]{1,18})(?:[.,]0{1,2})?\s*")


class LobsterError(BursaClientError):
    pass


class Recording:
    """The rows to replay, held compactly: a busy day has millions."""

    def __init__(self) -> None:
        self.rows = 0
        self._fields = array("q")

    def __len__(self) -> int:
        return len(self._fields) // len(_COLUMNS)

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        """Type, order id, size, price and side."""
        return zip(*[iter(self._fields)] * len(_COLUMNS), strict=True)

    def add(self, fields: list[int]) -> None:
        self._fields.extend(fields)


def read(text: str, name: str) -> Recording:
    """Leaves out types 5 to 7, and rows about orders that the file never added."""
    recording = Recording()
    added: set[int] = set()
    reader = csv.reader(io.StringIO(text), delimiter=_delimiter(text), skipinitialspace=True)
    headings = 0
    try:
        for row in reader:
            if not any(cell.strip() for cell in row):
                continue
            if not recording.rows and headings < _MAX_HEADING_LINES and _is_heading(row):
                headings += 1
                continue
            fields = _fields(row)
            recording.rows += 1
            if fields[0] == NEW:
                added.add(fields[1])
            if fields[0] <= EXECUTE and fields[1] in added:
                recording.add(fields)
    except (ValueError, csv.Error) as error:
        raise LobsterError(f"{name}:{reader.line_num}: {error}") from None
    if not recording.rows:
        raise LobsterError(f"{name}: there is no LOBSTER message in it")
    return recording


def _delimiter(text: str) -> str:
    """A comma comes last, as it may be the decimal mark of the time."""
    lines = text[:4096].split("\n")
    return next((d for d in ";\t|" if any(line.count(d) >= 5 for line in lines)), ",")


def _is_heading(row: list[str]) -> bool:
    return not any(_WHOLE.fullmatch(cell) for cell in row[1:]) and not row[0].strip()[:1].isdigit()


def _fields(row: list[str]) -> list[int]:
    # Newer files name the broker in a seventh column. An order-book file has multiples of four.
    if len(row) < 6 or any(cell.strip() for cell in row[7:]):
        raise ValueError(f"a message has 6 columns (time, {', '.join(_COLUMNS)}), not {len(row)}")
    fields = []
    for column, cell in zip(_COLUMNS, row[1:], strict=False):
        match = _WHOLE.fullmatch(cell.replace("\N{MINUS SIGN}", "-"))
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
