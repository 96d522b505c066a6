"""Finds the table in a CSV file: its delimiter, its header and the cells of each column."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Final, NamedTuple

from bursa_server.errors import InputError
from bursa_server.imports import columns
from bursa_server.imports.model import Cell, ImportOptions, LineError
from bursa_server.imports.rows import Rows, split_line, split_lines
from bursa_server.imports.selection import choose_symbol

_HEADER_WITHIN_LINES: Final = 50
_DELIMITERS: Final = ",;\t|"
_TOTAL: Final = re.compile(r"^(grand |sub)?total\b", re.IGNORECASE | re.MULTILINE)


class NoHeaderError(InputError):
    pass


@dataclass(frozen=True)
class PriceTable:
    """`columns` has a close, or a price and a quantity. `names` are the file's own for them."""

    delimiter: str
    columns: dict[str, list[Cell]]
    names: dict[str, str]
    unread: list[str]


class _Header(NamedTuple):
    """`line` is its last. Where it `is_wrapped`, every row is in quotation marks as a whole."""

    line: int
    cells: list[str]
    delimiter: str
    is_wrapped: bool = False


def read_table(text: str, options: ImportOptions) -> PriceTable:
    lines = split_lines(text)
    top = list(islice(lines, _HEADER_WITHIN_LINES))
    # A title can look like a header that leaves something to a guess, so those come second.
    for guess in (False, True):
        for header in _headers(top, options):
            if places := columns.places(header.line, header.cells, options, guess):
                rows = _rows(chain(top[header.line :], lines), header)
                return _fill(rows, header, places)
    widest = max(_headers(top, options), key=lambda each: sum(map(bool, each.cells)))
    given = "".join(f" --column {role}={name}" for role, name in options.columns.items())
    raise NoHeaderError(
        f"found no header row{given and ' that fits'}{given}. Line {widest.line} has the columns "
        f"{columns.listed(widest.cells)}. Pick those of closes with --column date=NAME --column "
        "close=NAME, or those of spot trades with --column price=NAME --column quantity=NAME"
    )


def _headers(top: list[str], options: ImportOptions) -> Iterator[_Header]:
    """Each way in which each line could be read, the likeliest first."""
    for number, line in enumerate(top, start=1):
        readings = [
            _Header(number, split_line(number, line.lstrip("#"), delimiter), delimiter)
            for delimiter in _DELIMITERS
        ]
        if line.startswith('"'):
            for outer in [each for each in readings if len(each.cells) == 1][:1]:
                inside = line.rstrip("\n,; ")[1:-1].replace('""', '"')
                readings += [
                    _Header(number, split_line(number, inside, each), each, is_wrapped=True)
                    for each in _DELIMITERS
                    if each in outer.cells[0] and re.fullmatch(r'"([^"]|"")*"[,; ]*\n?', line)
                ]
        readings.sort(key=lambda each: -len(each.cells))
        # Cut at the wrong mark, a line is one cell, which may happen to have a column's name.
        for header in [each for each in readings if len(each.cells) > 1] or readings[:1]:
            yield _flattened(header, top, options)


def _flattened(header: _Header, top: list[str], options: ImportOptions) -> _Header:
    """yfinance writes a row of fields, one of tickers, and one that names only the dates."""
    if not header.cells or header.cells[0] not in ("Price", "Ticker"):
        return header
    below = enumerate(top[header.line : header.line + 2], header.line + 1)
    rows = [header.cells, *(split_line(number, line, header.delimiter) for number, line in below)]
    levels = {row[0]: row[1:] for row in rows[:2] if row}
    if levels.keys() != {"Price", "Ticker"}:
        return header
    tickers = [Cell(header.line, each) for each in levels["Ticker"]]
    own = choose_symbol(tickers, options)
    names = [
        field if ticker.text.upper() == own else f"{field} {ticker.text}"
        for field, ticker in zip(levels["Price"], tickers, strict=False)
    ]
    depth = 2 if rows[2:] and rows[2] in (["Date"], ["Datetime"]) else 1
    return _Header(header.line + depth, ["Date", *names], header.delimiter)


def _rows(lines: Iterator[str], header: _Header) -> Rows:
    return Rows(
        map(_unwrapped, lines) if header.is_wrapped else lines, header.line, header.delimiter
    )


def _unwrapped(line: str) -> str:
    """A spreadsheet that took each row for one cell quotes those that need it."""
    whole = re.fullmatch(r'"((?:[^"]|"")*+)"[,; ]*(\n?)', line)
    return whole[1].replace('""', '"') + whole[2] if whole else line


def _fill(
    rows: Iterable[tuple[int, list[str]]], header: _Header, places: dict[str, int]
) -> PriceTable:
    found: dict[str, list[Cell]] = {role: [] for role in places}
    names = header.cells
    for line, cells in rows:
        # A spreadsheet's errors start with # too, but have no space after it.
        if not cells or cells == names or cells[0].startswith("# "):
            continue
        if len(cells) > len(names):
            hint = "; a number with a comma needs quotes" if header.delimiter == "," else ""
            raise LineError(line, f"{len(cells)} cells, but the header has {len(names)}{hint}")
        if _TOTAL.search("\n".join(cells)):
            raise LineError(line, "this is a row of totals: remove it")
        for role, at in places.items():
            found[role].append(Cell(line, cells[at] if at < len(cells) else ""))
    read = {role: names[at] for role, at in places.items()}
    unread = [name for at, name in enumerate(names) if name and at not in places.values()]
    return PriceTable(header.delimiter, found, read, unread)
