"""Finds the table in a CSV file: its delimiter, its header and the cells of each column.

The header may follow a title, and the delimiter is not known in advance. So each of the first lines
is split at each delimiter until `columns` recognises a header. The rows below it are then split and
cleaned, within the limits in files.md.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Final, NamedTuple

from bursa_server.errors import InputError
from bursa_server.imports import columns
from bursa_server.imports.model import Cell, ImportOptions, LineError

MAX_ROWS: Final = 50_000
MAX_ROW_CHARS: Final = 100_000
MAX_COLUMNS: Final = 2_000
MAX_CELLS: Final = 5_000_000

_INVISIBLE: Final = re.compile("[\u200b-\u200f\ufeff]")
_HEADER_WITHIN_LINES: Final = 50
_DELIMITERS: Final = ",;\t|"
TOTAL: Final = re.compile(r"^(grand |sub)?total\b", re.IGNORECASE | re.MULTILINE)


class NoHeaderError(InputError):
    """None of the first lines of the text is a usable header."""


@dataclass(frozen=True)
class ColumnTable:
    """The useful columns of a table by role, such as a date and a close.

    `names` holds the file's own heading for each role, and `unread` holds the other headings.
    """

    delimiter: str
    columns: dict[str, list[Cell]]
    names: dict[str, str]
    unread: list[str]


class _TableHeader(NamedTuple):
    """One way of reading a line as a header.

    `line` is the number of the header's last line. `is_wrapped` means that each whole row of the
    file is enclosed in quotation marks.
    """

    line: int
    cells: list[str]
    delimiter: str
    is_wrapped: bool = False


def read_table(text: str, options: ImportOptions) -> ColumnTable:
    """Returns the prices in CSV text. Raises NoHeaderError, or LineError for a malformed row."""
    lines = _split_lines(text)
    first_lines = list(islice(lines, _HEADER_WITHIN_LINES))
    # A title can resemble a header if guessing is allowed, so the first pass does not guess.
    for guess in (False, True):
        for candidate in _candidate_headers(first_lines):
            header = _merge_header_rows(candidate, first_lines, options)
            if indexes := columns.locate(header.line, header.cells, options, guess):
                return _collect_columns(
                    _without_totals(_rows_below(header, first_lines, lines)), header, indexes
                )
    widest = _widest(
        _merge_header_rows(each, first_lines, options) for each in _candidate_headers(first_lines)
    )
    given = "".join(f" --column {role}={name}" for role, name in options.columns.items())
    raise NoHeaderError(
        f"found no header row{given and ' that fits'}{given}. Line {widest.line} has the columns "
        f"{columns.quote_names(widest.cells)}. For closes, give --column date=NAME --column "
        "close=NAME. For spot trades, give --column price=NAME --column quantity=NAME"
    )


def read_columns(
    text: str, locate: Callable[[int, list[str]], dict[str, int]], advice: str
) -> ColumnTable:
    """Does the same for any kind of table. `advice` says what to do if there is no header.

    `locate` takes a line's number and cells. It returns the index of each role, or nothing if the
    line is not the header.
    """
    lines = _split_lines(text)
    first_lines = list(islice(lines, _HEADER_WITHIN_LINES))
    for header in _candidate_headers(first_lines):
        if indexes := locate(header.line, header.cells):
            return _collect_columns(_rows_below(header, first_lines, lines), header, indexes)
    widest = _widest(_candidate_headers(first_lines))
    raise NoHeaderError(
        f"found no header row. Line {widest.line} has the columns "
        f"{columns.quote_names(widest.cells)}. {advice}"
    )


def _widest(headers: Iterable[_TableHeader]) -> _TableHeader:
    return max(headers, key=lambda header: sum(map(bool, header.cells)))


def _rows_below(
    header: _TableHeader, first_lines: list[str], later_lines: Iterator[str]
) -> Iterator[tuple[int, list[str]]]:
    """Yields the rows of data, and skips blank rows, comments and repeated headers."""
    below = chain(first_lines[header.line :], later_lines)
    data = map(_unwrap_row, below) if header.is_wrapped else below
    names = header.cells
    for line, cells in _CsvRows(data, header.line, header.delimiter):
        # A comment starts with `# `. A spreadsheet error such as #N/A has no space.
        if not cells or cells == names or cells[0].startswith("# "):
            continue
        if len(cells) > len(names):
            hint = "; a number with a comma needs quotes" if header.delimiter == "," else ""
            raise LineError(line, f"{len(cells)} cells, but the header has {len(names)}{hint}")
        yield line, cells


def _without_totals(rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    for line, cells in rows:
        if TOTAL.search("\n".join(cells)):
            raise LineError(line, "this is a row of totals: remove it")
        yield line, cells


def _candidate_headers(first_lines: list[str]) -> Iterator[_TableHeader]:
    """Yields each way in which each line could be split, with the likeliest way first."""
    for number, line in enumerate(first_lines, start=1):
        candidates = [
            _TableHeader(number, _split_cells(number, line.lstrip("#"), delimiter), delimiter)
            for delimiter in _DELIMITERS
        ]
        if line.startswith('"'):
            for outer in [candidate for candidate in candidates if len(candidate.cells) == 1][:1]:
                inside = line.rstrip("\n,; ")[1:-1].replace('""', '"')
                candidates += [
                    _TableHeader(
                        number, _split_cells(number, inside, delimiter), delimiter, is_wrapped=True
                    )
                    for delimiter in _DELIMITERS
                    if delimiter in outer.cells[0] and re.fullmatch(r'"([^"]|"")*"[,; ]*\n?', line)
                ]
        candidates.sort(key=lambda candidate: -len(candidate.cells))
        # A line that is split at the wrong delimiter is one cell, which could match a column's name
        # by chance. So a single cell is tried only if no delimiter gives more.
        with_several_cells = [candidate for candidate in candidates if len(candidate.cells) > 1]
        yield from with_several_cells or candidates[:1]


def _merge_header_rows(
    header: _TableHeader, first_lines: list[str], options: ImportOptions
) -> _TableHeader:
    """Merges the multi-row header that yfinance writes into one, and returns any other unchanged.

    That header has a row of fields, a row of tickers, and a row that names only the date column.
    """
    if not header.cells or header.cells[0] not in ("Price", "Ticker"):
        return header
    below = enumerate(first_lines[header.line : header.line + 2], header.line + 1)
    rows = [header.cells, *(_split_cells(number, line, header.delimiter) for number, line in below)]
    levels = {row[0]: row[1:] for row in rows[:2] if row}
    if levels.keys() != {"Price", "Ticker"}:
        return header
    tickers = [Cell(header.line, ticker) for ticker in levels["Ticker"]]
    symbol = columns.choose_symbol(tickers, options)
    names = [
        field if ticker.text.upper() == symbol else f"{field} {ticker.text}"
        for field, ticker in zip(levels["Price"], tickers, strict=False)
    ]
    depth = 2 if rows[2:] and rows[2] in (["Date"], ["Datetime"]) else 1
    return _TableHeader(header.line + depth, ["Date", *names], header.delimiter)


def _unwrap_row(line: str) -> str:
    """Removes the quotes that a spreadsheet adds when it has treated a whole row as one cell."""
    whole = re.fullmatch(r'"((?:[^"]|"")*+)"[,; ]*(\n?)', line)
    return whole[1].replace('""', '"') + whole[2] if whole else line


def _collect_columns(
    rows: Iterable[tuple[int, list[str]]], header: _TableHeader, indexes: dict[str, int]
) -> ColumnTable:
    """Collects the cells of the wanted columns."""
    found: dict[str, list[Cell]] = {role: [] for role in indexes}
    names = header.cells
    for line, cells in rows:
        for role, index in indexes.items():
            found[role].append(Cell(line, cells[index] if index < len(cells) else ""))
    read = {role: names[index] for role, index in indexes.items()}
    unread = [name for index, name in enumerate(names) if name and index not in indexes.values()]
    return ColumnTable(header.delimiter, found, read, unread)


def _split_lines(text: str) -> Iterator[str]:
    """Yields each line with its newline.

    A very long line is truncated to save memory, but stays long enough to fail the check of its
    length.
    """
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start : min(end, start + MAX_ROW_CHARS + 2)]
        start = end


def _split_cells(number: int, line: str, delimiter: str) -> list[str]:
    """Splits a line that may be a header. Returns an empty list if the line is not CSV."""
    line = line.removesuffix("\n")
    _check_width(number, len(line))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return _clean_row(number, cells)


class _CsvRows:
    """Iterates over the rows below the header, each with the number of its first line."""

    def __init__(self, lines: Iterator[str], header_line: int, delimiter: str) -> None:
        self._lines = lines
        self._header_line = header_line
        self._delimiter = delimiter
        self._line = header_line + 1
        # The length of the current row so far. A quoted cell can span many lines.
        self._chars = 0

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(self._checked_lines(), delimiter=self._delimiter, skipinitialspace=True)
        total = 0
        try:
            for count, row in enumerate(reader, start=1):
                if count > MAX_ROWS:
                    raise LineError(self._line, f"more than the limit of {MAX_ROWS:,} rows")
                cells = _clean_row(self._line, row)
                total += len(cells)
                if total > MAX_CELLS:
                    raise LineError(self._line, f"more than the limit of {MAX_CELLS:,} cells")
                yield self._line, cells
                self._line, self._chars = self._header_line + reader.line_num + 1, 0
        except csv.Error as error:
            raise LineError(self._line, f"not CSV: {error}") from None

    def _checked_lines(self) -> Iterator[str]:
        for line in self._lines:
            hint = ": is a quotation mark never closed?" if self._chars else ""
            self._chars += len(line)
            _check_width(self._line, self._chars - line.endswith("\n"), hint)
            yield line
        if self._chars:
            raise LineError(self._line, "a quotation mark is never closed")


def _check_width(line: int, chars: int, hint: str = "") -> None:
    if chars > MAX_ROW_CHARS:
        limit = f"{MAX_ROW_CHARS:,} characters"
        raise LineError(line, f"the row is longer than the limit of {limit}{hint}")


def _clean_row(line: int, cells: list[str]) -> list[str]:
    """Removes padding, spreadsheets' text markers, and the empty cells at the end of a row."""
    cleaned = [cell and _clean_cell(cell) for cell in cells]
    while cleaned and not cleaned[-1]:
        cleaned.pop()
    if len(cleaned) > MAX_COLUMNS:
        raise LineError(line, f"more than the limit of {MAX_COLUMNS:,} columns")
    return cleaned


def _clean_cell(cell: str) -> str:
    cell = " ".join((cell if cell.isascii() else _INVISIBLE.sub("", cell)).split())
    if cell.startswith("'"):
        return cell[1:].removesuffix("'")
    return cell[2:-1] if cell.startswith('="') and cell[2:].endswith('"') else cell
