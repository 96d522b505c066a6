"""Reads closes or spot trades from a CSV file.

Only the rows of one symbol on the regular market are used. Whatever is skipped or assumed is
recorded in the result's notes, so that the operator sees it.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterable
from typing import Final

from bursa_server.errors import InputError
from bursa_server.imports import klines
from bursa_server.imports.columns import choose_symbol, is_volume, normalise_name, quote_names
from bursa_server.imports.dates import checked_date, read_dates
from bursa_server.imports.model import Cell, ImportedInputs, ImportOptions, LineError
from bursa_server.imports.numbers import read_numbers
from bursa_server.imports.table import ColumnTable, read_table
from bursa_server.market.inputs.values import FIRST_DATE
from bursa_server.reading.quoting import shortened

# These are the ways in which Yahoo, FRED, Stooq, pandas and R write a missing value.
_NO_VALUE: Final = ("", "null", ".", "-", "#n/a", "n/d", "nan", "na")
_GAPS_SHOWN: Final = 10
_TIME_OF_DAY: Final = re.compile(r"(?<![\d:+-])(?!0?0:00)\d\d?:\d\d")
# The Bucharest exchange's code for its regular market. Its other markets, such as block trades
# (DEALS), do not set prices.
_REGULAR_MARKET: Final = "REGS"
_OTHER_MARKETS: Final = ("DEAL", "ODD", "POF", "XDS", "BI", "SO")

Columns = dict[str, list[Cell]]


def read_prices(text: str, options: ImportOptions) -> ImportedInputs:
    """Returns the closes or the spot trades in CSV text. Raises InputError if they are unclear."""
    kline_table = klines.read_klines(text)
    table = kline_table or read_table(text, options)
    root = options.root
    if root is None:
        roots = ", ".join(options.final_sources)
        raise InputError(f"say which product the prices are for with --root: {roots}")
    inputs = ImportedInputs()
    if kline_table:
        inputs.notes.append(klines.NOTE)
    if table.unread:
        inputs.notes.append(shortened(f"Columns not read: {', '.join(table.unread)}."))
    columns = _select_rows(table.columns, options, inputs.notes)
    # In a comma-separated file, the decimal mark is a point unless a price contains a comma.
    default_mark = "point" if table.delimiter == "," and not _has_commas(columns) else None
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
        _read_closes(columns, root, options, default_mark, inputs)
    else:
        _read_trades(columns, root, options, default_mark, inputs)
    return inputs


def _select_rows(columns: Columns, options: ImportOptions, notes: list[str]) -> Columns:
    """Keeps the rows of one symbol on the regular market, and notes what it leaves out."""
    for role in ("symbol", "market"):
        for cell in columns.get(role, ()):
            if not cell.text:
                raise LineError(cell.line, f"the {role} is missing")
    if symbols := columns.get("symbol"):
        symbol = choose_symbol(symbols, options)
        columns = _keep_rows(columns, (cell.text.upper() == symbol for cell in symbols))
        if symbol != options.root:
            notes.append(f"The rows of {symbol} are read as {options.root}'s.")
        if left_out := len(symbols) - len(columns["symbol"]):
            notes.append(f"Rows of other symbols, not read: {left_out:,}.")
    if markets := columns.get("market"):
        counts = Counter(cell.text.upper() for cell in markets)
        regular = _choose_market(markets[0].line, list(counts), options.market)
        columns = _keep_rows(columns, (cell.text.upper() == regular for cell in markets))
        del counts[regular]
        _refuse_misspelt(markets, regular)
        if counts:
            others = ", ".join(
                f"{count:,} of {name[:40]}" for name, count in counts.most_common(10)
            )
            notes.append(f"Only the market {regular} counts. Rows not read: {others}.")
    for cell in columns.get("period", ()):
        if cell.text.upper() not in ("D", "0"):
            raise LineError(cell.line, f"the period is {cell}, not one day: download daily prices")
    return columns


def _keep_rows(columns: Columns, wanted: Iterable[bool]) -> Columns:
    kept = [index for index, is_wanted in enumerate(wanted) if is_wanted]
    return {role: [cells[index] for index in kept] for role, cells in columns.items()}


def _refuse_misspelt(markets: list[Cell], regular: str) -> None:
    """Refuses a misspelling of the regular market, whose row would otherwise be left out."""
    for cell in markets:
        letters = normalise_name(cell.text).replace(" ", "").upper()
        if regular == _REGULAR_MARKET != cell.text.upper() and regular in letters:
            raise LineError(
                cell.line, f"the market {cell} looks like a misspelling of {regular}: correct it"
            )


def _choose_market(line: int, names: list[str], chosen: str | None) -> str:
    """Returns, in capitals, the market whose rows are to be imported."""
    wanted = (chosen or _REGULAR_MARKET).upper()
    if wanted in names:
        return wanted
    # If every row has the same name, such as that of the exchange, the column is not a filter.
    if chosen is None and len(names) == 1 and not names[0].startswith(_OTHER_MARKETS):
        return names[0]
    problem = f"no row is for the market {wanted}"
    raise LineError(line, f"{problem}: to count one of {quote_names(names)}, give it as --market")


def _has_commas(columns: Columns) -> bool:
    return any("," in cell.text for role in ("close", "price") for cell in columns.get(role, ()))


def _is_daily(table: ColumnTable, columns: Columns, options: ImportOptions) -> bool:
    """Returns whether rows with a date, a price and a volume are daily closes, and not trades.

    Closes have one row a day, and trades usually have several. Raises LineError if the rows could
    be either.
    """
    volume, dates = table.names["quantity"], columns.get("date")
    if not dates or not is_volume(volume) or "quantity" in options.columns:
        return False
    days = len(set(read_dates(dates, options.dates, options.timezone)))
    if options.final_sources[options.root or ""] != "spot":
        return days == len(dates)
    has_times = any(_TIME_OF_DAY.search(cell.text) for cell in dates)
    has_times |= any(cell.text.strip("0:") for cell in columns.get("time", ()))
    if days == len(dates) > 1 and not has_times:
        return True
    rows = zip(dates, columns["price"], columns["quantity"], strict=True)
    distinct_rows = len({tuple(cell.text for cell in row) for row in rows})
    # The file is ambiguous if it has a single row without a time. It is also ambiguous if it has
    # one distinct row a day, but with times or with duplicates.
    if (days == distinct_rows > 1) or (len(dates) == 1 and not has_times):
        raise LineError(
            dates[0].line,
            f"this could be a day's close or a spot trade: give --column "
            f"close={table.names['price']} for closes, or --column quantity={volume} for trades",
        )
    return False


def _read_row_dates(
    columns: Columns, options: ImportOptions, inputs: ImportedInputs
) -> tuple[Columns, list[dt.date]]:
    """Returns the rows and their dates, without the rows from before the calendar begins.

    If every row is that old, a LineError is raised instead.
    """
    cells = columns["date"]
    dates = read_dates(cells, options.dates, options.timezone)
    wanted = [date >= FIRST_DATE for date in dates]
    if any(wanted) and not all(wanted):
        inputs.notes.append(
            f"Rows from before the calendar begins on {FIRST_DATE}, not read: "
            f"{wanted.count(False):,}."
        )
        columns, dates = _keep_rows(columns, wanted), [date for date in dates if date >= FIRST_DATE]
    return columns, [
        checked_date(cell, date) for cell, date in zip(columns["date"], dates, strict=True)
    ]


def _read_closes(
    columns: Columns,
    root: str,
    options: ImportOptions,
    default_mark: str | None,
    inputs: ImportedInputs,
) -> None:
    if not columns["close"]:
        raise InputError("there is a header, but no closes")
    if "date" in columns:
        columns, dates = _read_row_dates(columns, options, inputs)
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
    # If no row has a value, all are parsed so that the error points to the first one.
    with_value = [row for row in rows if row[0].text.lower() not in _NO_VALUE] or rows
    prices, _ = read_numbers([cell for cell, _ in with_value], [], options, default_mark)
    for (cell, date), price in zip(with_value, prices, strict=True):
        inputs.add_close(cell.line, root, date, price)
    if gaps := sorted(set(dates) - inputs.closes[root].keys()):
        more = f", and {len(gaps) - _GAPS_SHOWN:,} earlier" if len(gaps) > _GAPS_SHOWN else ""
        named = ", ".join(map(str, gaps[-_GAPS_SHOWN:]))
        inputs.notes.append(f"Days with no value, not read: {named}{more}.")


def _read_trades(
    columns: Columns,
    root: str,
    options: ImportOptions,
    default_mark: str | None,
    inputs: ImportedInputs,
) -> None:
    if options.final_sources[root] != "spot":
        raise InputError(
            f"rows with a price and a quantity are spot trades, which {root} does not settle on: "
            "if these are closes, pick their column with --column close=NAME"
        )
    if not columns["price"]:
        raise InputError(
            f"there is a header, but no trades: declare a day without any with "
            f"`bursa admin DIR spot-trades {root} --none`"
        )
    if "date" in columns:
        columns, dates = _read_row_dates(columns, options, inputs)
        if options.date is not None and options.date not in dates:
            raise InputError(f"--date is {options.date}, but the file has no trade on that day")
    else:
        dates = [options.date or options.today] * len(columns["price"])
        if options.date is None:
            inputs.notes.append(
                "The file has no dates, so the trades are dated today. Use --date for another day."
            )
    prices, quantities = read_numbers(columns["price"], columns["quantity"], options, default_mark)
    days = inputs.trades.setdefault(root, {})
    for date, price, quantity in zip(dates, prices, quantities, strict=True):
        days.setdefault(date, []).append((price, quantity))
