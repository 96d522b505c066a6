"""Parses the dates in a file.

All of a file's dates must use the same order of day, month and year. The dates themselves or the
`--dates` option must show which order that is.
"""

import contextlib
import datetime as dt
import re
from typing import Final
from zoneinfo import ZoneInfo

from bursa_server.imports.model import Cell, LineError, narrow_conventions
from bursa_server.market.inputs.values import check_date

_ORDERS: Final = ("dmy", "mdy", "ymd")

_MONTH_NAMES: Final = (
    "january february march april may june july august september october november december",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie "
    "decembrie",
)
_MONTHS: Final = {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), start=1)
    for length in (3, 4, None)
}
_TIME: Final = re.compile(r"(t|,? )\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?$")
_WITH_OFFSET: Final = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d(:?\d\d)?)")
_COMPACT: Final = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_PARTS: Final = re.compile(r"(\w+)([ ./,-]+)(\w+)[ ./,-]+(\d+)\.?", re.ASCII)


def read_dates(cells: list[Cell], order: str | None, timezone: str) -> list[dt.date]:
    """Returns the date in each cell. Raises LineError if one is invalid or ambiguous.

    `order` is the operator's `--dates` option. A time with a UTC offset is converted to `timezone`
    before its date is taken.
    """
    first_cells = {cell.text: cell for cell in reversed(cells)}
    readings = {
        cell: _possible_dates(cell, order, timezone) for cell in sorted(first_cells.values())
    }
    orders = narrow_conventions(
        [order] if order else list(_ORDERS), readings.items(), "order", "--dates"
    )
    for cell, reading in readings.items():
        if len({reading[candidate] for candidate in orders}) > 1:
            choices = ", or ".join(
                f"--dates {candidate} to read {reading[candidate]}" for candidate in orders
            )
            raise LineError(
                cell.line, f"{cell} is ambiguous, and no other date shows the order: give {choices}"
            )
    dates = {cell.text: reading[orders[0]] for cell, reading in readings.items()}
    return [dates[cell.text] for cell in cells]


def checked_date(cell: Cell, date: dt.date) -> dt.date:
    """Returns `date`, or raises LineError if it is outside the range of the exchange's calendar."""
    try:
        check_date("a date", date)
    except ValueError as error:
        raise LineError(cell.line, str(error)) from None
    return date


def _possible_dates(cell: Cell, order: str | None, timezone: str) -> dict[str, dt.date]:
    """Returns the cell's date under each order for which the cell is valid."""
    text = _TIME.sub("", cell.text[:60].lower())
    found: dict[str, dt.date] = {}
    if _WITH_OFFSET.fullmatch(cell.text):
        with contextlib.suppress(ValueError, OverflowError):
            moment = dt.datetime.fromisoformat(cell.text)
            # A time of midnight only stands for the date, so it is not converted.
            if moment.time() != dt.time():
                moment = moment.astimezone(ZoneInfo(timezone))
            found = dict.fromkeys(_ORDERS, moment.date())
    elif compact := _COMPACT.fullmatch(text):
        found = _unambiguous("ymd", compact.groups())
    elif match := _PARTS.fullmatch(text):
        found = _from_parts((match[1], match[3], match[4]), match[2], order)
    if found:
        return found
    if not text:
        raise LineError(cell.line, "the date is missing")
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise LineError(cell.line, f"{cell} is a spreadsheet's day number: format it as a date")
    raise LineError(cell.line, f"{cell} is not a date such as 2007-09-27 or 27.09.2007")


def _from_parts(parts: tuple[str, ...], separator: str, order: str | None) -> dict[str, dt.date]:
    if len(parts[0]) == 4 and parts[0].isdigit():
        return _unambiguous("ymd", parts)
    if parts[0] in _MONTHS:
        return _unambiguous("mdy", parts)
    # The day comes first in every country that writes dates with dots, or with the month's name in
    # the middle.
    if order is None and (separator.startswith(".") or parts[1] in _MONTHS):
        return _unambiguous("dmy", parts)
    return {candidate: date for candidate in _ORDERS if (date := _make_date(candidate, parts))}


def _unambiguous(order: str, parts: tuple[str, ...]) -> dict[str, dt.date]:
    """Returns the same date for every order, because this spelling can be read only one way."""
    date = _make_date(order, parts)
    return {} if date is None else dict.fromkeys(_ORDERS, date)


def _make_date(order: str, parts: tuple[str, ...]) -> dt.date | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2 or not (year + day).isdigit():
        return None
    try:
        number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        return dt.date(number, _MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
