"""Converts the sheets of an Excel workbook to CSV text, within the limits in files.md."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, Final

from bursa_server.errors import InputError
from bursa_server.imports.columns import quote_names
from bursa_server.imports.model import LineError
from bursa_server.imports.table import MAX_CELLS, MAX_ROWS

MAX_UNPACKED_BYTES: Final = 32 << 20
MAX_PARTS: Final = 1_000
MAX_SHEETS: Final = 50
MAX_TAGS: Final = 2_000_000
# Tags outside the sheets, such as styles, have a lower limit because openpyxl loads them all at
# once.
MAX_OTHER_TAGS: Final = 200_000
MAX_CHARS: Final = 32 << 20

_CELL_PARTS: Final = re.compile(r"xl/(worksheets/[^/]+|sharedStrings|calcChain)\.xml")
_SLASHED_DATE: Final = re.compile(r"\d\d?[/.-]\d\d?[/.-]\d{2,4}")


def is_workbook(data: bytes) -> bool:
    """Returns whether the data looks like an .xlsx file."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheets(data: bytes, chosen: str | None) -> dict[str, str]:
    """Returns the `chosen` sheet, or else every visible sheet, as tab-separated text by title.

    Each row is one line, so line numbers in errors are row numbers. Raises InputError if the
    workbook is damaged or exceeds a limit, or if openpyxl is not installed.
    """
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            "a workbook needs the xlsx extra: in Bursa's source folder, pip install '.[xlsx]'. "
            "Or save it as CSV"
        ) from None
    try:
        _check_archive(data)
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            size = _WorkbookSize()
            return {
                sheet.title: _sheet_to_csv(sheet, size)
                for sheet in _choose_sheets(book.worksheets, chosen)
            }
    except InputError:
        raise
    # openpyxl and the zip and XML libraries below it have no common exception class.
    except Exception as error:
        raise InputError(f"the workbook is damaged: {str(error)[:200] or repr(error)}") from None


def _check_limit(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"more than the limit of {limit:,} {what}")


def _check_archive(data: bytes) -> None:
    """Checks the zip archive against the limits before openpyxl reads any of it."""
    _check_limit(data.count(b"PK\x01\x02"), MAX_PARTS, "parts in a workbook")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
        tags = others = 0
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("the workbook uses a compression method that Excel never uses")
            # Limiting the read protects against a part that is larger than its declared size.
            with archive.open(part) as file:
                content = file.read(part.file_size + 1)
            if b"<!DOCTYPE" in content.replace(b"\0", b""):
                raise InputError(
                    "XML with a DTD or entities is refused; a normal workbook has neither"
                )
            tags += content.count(b"<")
            others += 0 if _CELL_PARTS.fullmatch(part.filename) else content.count(b"<")
            _check_limit(len(re.findall(rb"<(?:\w+:)?sheet ", content)), MAX_SHEETS, "sheets")
    _check_limit(tags, MAX_TAGS, "XML tags")
    _check_limit(others, MAX_OTHER_TAGS, "XML tags outside the sheets")


def _choose_sheets(sheets: list[Any], chosen: str | None) -> list[Any]:
    if chosen is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if named := [sheet for sheet in sheets if sheet.title.casefold() == chosen.casefold()]:
        return named
    titles = quote_names(sheet.title for sheet in sheets)
    raise InputError(f"--sheet: there is no such sheet; the sheets are {titles}")


class _WorkbookSize:
    """The cells and characters read so far, in all the sheets together.

    The size of the file does not limit these, because every cell can refer to the same long string.
    """

    cells = 0
    chars = 0


def _sheet_to_csv(sheet: Any, size: _WorkbookSize) -> str:
    # Some programs declare dimensions that are too small, which would truncate the sheet.
    sheet.reset_dimensions()
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    is_date_column: dict[int, bool] = {}
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        # The extra 50 rows allow for a title and the header.
        _check_limit(number - 50, MAX_ROWS, "rows")
        size.cells += len(row)
        size.chars += sum(len(value) for value in row if isinstance(value, str))
        _check_limit(size.cells, MAX_CELLS, "cells")
        _check_limit(size.chars, MAX_CHARS, "characters")
        _check_dates(number, row, is_date_column)
        writer.writerow(map(_cell_text, row))
    return text.getvalue()


def _check_dates(number: int, row: Iterable[object], is_date_column: dict[int, bool]) -> None:
    """Refuses a column that mixes real dates with text that looks like dates.

    This happens when Excel reads dates in the wrong order: it takes 11/04/2008 for November, and
    leaves 13/04/2008 as text.
    """
    for column, value in enumerate(row):
        is_date = isinstance(value, dt.date)
        looks_like_date = is_date or (isinstance(value, str) and _SLASHED_DATE.fullmatch(value))
        if looks_like_date and is_date_column.setdefault(column, is_date) != is_date:
            raise LineError(
                number,
                "some dates of this column are text and some are not, so the spreadsheet may have "
                "swapped their day and month: import the file that it was made from",
            )


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # A spreadsheet keeps 15 significant digits. Three decimals are padded to four, so that the
        # point cannot be mistaken for a thousands separator.
        digits = f"{Decimal(f'{value:.15g}'):f}"
        return f"{digits}0" if len(digits.partition(".")[2]) == 3 else digits
    return "" if value is None else " ".join(str(value).split())
