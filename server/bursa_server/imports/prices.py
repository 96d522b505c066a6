"""Closes or spot trades from a CSV file."""

import datetime as dt
import re
from typing import Final

from bursa_server.errors import InputError
from bursa_server.imports.columns import is_volume
from bursa_server.imports.dates import checked_date, read_dates
from bursa_server.imports.model import ImportedInputs, ImportOptions, LineError
from bursa_server.imports.numbers import read_numbers
from bursa_server.imports.selection import Columns, keep, select
from bursa_server.imports.table import PriceTable, read_table
from bursa_server.market.inputs.values import FIRST_DATE
from bursa_server.reading.quoting import shortened

# How Yahoo, FRED, Stooq, pandas and R write a day that has no value.
_NO_VALUE: Final = ("", "null", ".", "-", "#n/a", "n/d", "nan", "na")
_DAYS_NAMED: Final = 10
_TIME_OF_DAY: Final = re.compile(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d")


def read_prices(text: str, options: ImportOptions) -> ImportedInputs:
    table = read_table(text, options)
    root = options.root
    if root is None:
        raise InputError(f"say whose prices these are with --root: {', '.join(options.finals)}")
    inputs = ImportedInputs()
    if table.unread:
        inputs.notes.append(shortened(f"Columns not read: {', '.join(table.unread)}."))
    columns = select(table.columns, options, inputs.notes)
    # Where commas part the cells, the decimal mark is a point unless a number shows otherwise.
    usual = "point" if table.delimiter == "," and not _has_commas(columns) else None
    if "close" not in columns and _is_daily(table, columns, options):
        columns["close"] = columns["price"]
        name, volume = table.names["price"], table.names["quantity"]
        inputs.notes.append(
            f"Each day has one row, so {name!r} is read as its close. If the rows are spot "
            f"trades, give --column quantity={volume}."
        )
    elif "close" in columns and table.names["close"].casefold() != "close":
        inputs.notes.append(shortened(f"The closes are the column {table.names['close']!r}."))
    if "close" in columns:
        _read_closes(columns, root, options, usual, inputs)
    else:
        _read_trades(columns, root, options, usual, inputs)
    return inputs


def _has_commas(columns: Columns) -> bool:
    return any("," in cell.text for role in ("close", "price") for cell in columns.get(role, ()))


def _is_daily(table: PriceTable, columns: Columns, options: ImportOptions) -> bool:
    """A date, a price and a volume may be a day or a trade. Trades come several to a day."""
    volume, dates = table.names["quantity"], columns.get("date")
    if not dates or not is_volume(volume) or "quantity" in options.columns:
        return False
    days = len(set(read_dates(dates, options.dates, options.timezone)))
    if options.finals[options.root or ""] != "spot":
        return days == len(dates)
    has_times = any(_TIME_OF_DAY.search(cell.text) for cell in dates)
    has_times |= any(cell.text.strip("0:") for cell in columns.get("time", ()))
    if days == len(dates) > 1 and not has_times:
        return True
    rows = zip(dates, columns["price"], columns["quantity"], strict=True)
    different = len({tuple(cell.text for cell in row) for row in rows})
    # One row; or one a day, with times or with some that are there twice.
    if (days == different > 1) or (len(dates) == 1 and not has_times):
        raise LineError(
            dates[0].line,
            f"this could be a day's close or a spot trade: give --column "
            f"close={table.names['price']} for closes, or --column quantity={volume} for trades",
        )
    return False


def _dated(
    columns: Columns, options: ImportOptions, inputs: ImportedInputs
) -> tuple[Columns, list[dt.date]]:
    """Without the rows from before the calendar begins, unless there are no others."""
    cells = columns["date"]
    dates = read_dates(cells, options.dates, options.timezone)
    wanted = [date >= FIRST_DATE for date in dates]
    if any(wanted) and not all(wanted):
        inputs.notes.append(
            f"Rows from before the calendar begins on {FIRST_DATE}, not read: "
            f"{wanted.count(False):,}."
        )
        columns, dates = keep(columns, wanted), [date for date in dates if date >= FIRST_DATE]
    return columns, [checked_date(*each) for each in zip(columns["date"], dates, strict=True)]


def _read_closes(
    columns: Columns, root: str, options: ImportOptions, usual: str | None, inputs: ImportedInputs
) -> None:
    if not columns["close"]:
        raise InputError("there is a header, but no closes")
    if "date" in columns:
        columns, dates = _dated(columns, options, inputs)
        if options.date is not None and {options.date} != set(dates):
            raise InputError("--date is for a file without dates, and these closes have their own")
    elif options.date is None:
        raise InputError(
            "these closes have no dates: give their day as --date, or pick a column with "
            "--column date=NAME"
        )
    else:
        dates = [options.date] * len(columns["close"])
    rows = list(zip(columns["close"], dates, strict=True))
    # With no value at all, the first row says what is wrong.
    valued = [row for row in rows if row[0].text.lower() not in _NO_VALUE] or rows
    prices, _ = read_numbers([cell for cell, _ in valued], [], options, usual)
    for (cell, date), price in zip(valued, prices, strict=True):
        inputs.add_close(cell.line, root, date, price)
    if gaps := sorted(set(dates) - inputs.closes[root].keys()):
        more = f", and {len(gaps) - _DAYS_NAMED:,} earlier" if len(gaps) > _DAYS_NAMED else ""
        named = ", ".join(map(str, gaps[-_DAYS_NAMED:]))
        inputs.notes.append(f"Days with no value, not read: {named}{more}.")


def _read_trades(
    columns: Columns, root: str, options: ImportOptions, usual: str | None, inputs: ImportedInputs
) -> None:
    if options.finals[root] != "spot":
        raise InputError(
            f"a price and a quantity are spot trades, which {root} does not settle on: "
            "if these are closes, pick their column with --column close=NAME"
        )
    if not columns["price"]:
        raise InputError(
            f"there is a header, but no trades: declare a day without any with "
            f"`bursa admin DIR spot-trades {root} --none`"
        )
    if "date" in columns:
        columns, dates = _dated(columns, options, inputs)
        if options.date is not None and options.date not in dates:
            raise InputError(f"--date is {options.date}, but the file has no trade of that day")
    else:
        dates = [options.date or options.today] * len(columns["price"])
        if options.date is None:
            inputs.notes.append(
                "The file has no dates, so these are today's; --date says otherwise."
            )
    prices, quantities = read_numbers(columns["price"], columns["quantity"], options, usual)
    days = inputs.trades.setdefault(root, {})
    for date, price, quantity in zip(dates, prices, quantities, strict=True):
        days.setdefault(date, []).append((price, quantity))
