"""The daily reports of settlement prices and of positions, which always change together.

A series normally has one result per day. However, a closure can move its last trading day back to a
day whose results the market has already forgotten. The final price then pays only the difference
from that day's daily price, so the reports keep both results.

A `stem` in this module is the start of the files' names, such as `reports/2008-04-14`.
"""

import csv
import datetime as dt
import logging
from decimal import Decimal
from typing import Final, NamedTuple

from bursa_protocol.enums import Method
from bursa_server.errors import StorageError
from bursa_server.market.products.records import SettlementResult
from bursa_server.runtime.disk import Disk, read_whole
from bursa_server.settlement.cells import PLAIN
from bursa_server.settlement.report_files import ReportFiles

_PRICE_COLUMNS: Final = ("date", "symbol", "price", "method", "volume", "open_interest", "basis")
_POSITION_COLUMNS: Final = (
    "date",
    "account",
    "symbol",
    "position",
    "bought",
    "sold",
    "price",
    "variation",
)
_REPLACED_COLUMNS: Final = ("symbol",)

log = logging.getLogger("bursa.settlement")


class ResultKey(NamedTuple):
    """Identifies a result within one day's reports."""

    symbol: str
    is_final: bool


class ResultLines(NamedTuple):
    """One result's line in the settlement report, and its lines in the positions report."""

    price: str
    positions: list[str]


# The new results of a day. None removes a result.
Changes = dict[ResultKey, SettlementResult | None]


def key_of(result: SettlementResult) -> ResultKey:
    return ResultKey(result.symbol, result.method is Method.FINAL)


def names(stem: str) -> list[str]:
    """Returns the names of a day's two files."""
    return [f"{stem}-settlement.csv", f"{stem}-positions.csv"]


def count_rows(changes: Changes) -> int:
    return sum(1 + len(result.marks) for result in changes.values() if result is not None)


def write(files: ReportFiles, stem: str, changes: Changes) -> None:
    """Merges `changes` into a day's two files."""
    day = _read(files, stem)
    for key, result in changes.items():
        if result is None:
            day.pop(key, None)
        else:
            day[key] = _format(result)
    _write(files, stem, day)


def read_results(disk: Disk, name: str, date: dt.date) -> list[SettlementResult]:
    """Returns the results in a settlement report, without their positions.

    A file that is no longer as the server wrote it gives none, because its prices may be wrong.
    """
    try:
        header, *rows = csv.reader(read_whole(disk, name).decode().splitlines(), strict=True)
        if tuple(header) != _PRICE_COLUMNS or any(row[:1] != [str(date)] for row in rows):
            raise ValueError("it was changed outside the server")
        return [
            SettlementResult(
                symbol, date, Decimal(price), Method[how.upper()], basis, int(qty), int(held), ()
            )
            for _, symbol, price, how, qty, held, basis in rows
        ]
    except (StorageError, ValueError, KeyError, ArithmeticError, csv.Error) as error:
        log.warning("the settlement history lacks a report", extra={"file": name, "error": error})
        return []


def note_replaced(files: ReportFiles, stem: str, changes: Changes) -> None:
    """Records which results `changes` removes, while the reports' own folder is not writable.

    `merge` later removes the daily prices of those symbols from the files in that folder.
    """
    if symbols := [key.symbol for key, result in changes.items() if result is None]:
        name = f"{stem}-replaced.csv"
        earlier = [line.text for line in files.read(name, _REPLACED_COLUMNS)]
        files.write(
            name, _REPLACED_COLUMNS, earlier + [PLAIN.line((symbol,)) for symbol in symbols]
        )


def merge(files: ReportFiles, source: str, target: str) -> None:
    """Merges the files of the stem `source` into those of the stem `target`."""
    day = _read(files, target)
    for line in files.read(f"{source}-replaced.csv", _REPLACED_COLUMNS):
        day.pop(ResultKey(line.cells[0], False), None)
    _write(files, target, day | _read(files, source))


def _format(result: SettlementResult) -> ResultLines:
    date, symbol, price = result.date, result.symbol, result.price
    details = (result.method, result.volume, result.open_interest, result.basis)
    rows = (
        (date, m.account, symbol, m.net, m.bought, m.sold, price, m.variation) for m in result.marks
    )
    return ResultLines(PLAIN.line((date, symbol, price, *details)), list(map(PLAIN.line, rows)))


def _read(files: ReportFiles, stem: str) -> dict[ResultKey, ResultLines]:
    """Reads a day's two files, and assigns each position to its daily or final price."""
    day: dict[ResultKey, ResultLines] = {}
    daily_prices: dict[str, str] = {}
    for text, (_, symbol, price, method, *_) in files.read(
        f"{stem}-settlement.csv", _PRICE_COLUMNS
    ):
        key = ResultKey(symbol, method == str(Method.FINAL))
        day[key] = ResultLines(text, [])
        if not key.is_final:
            daily_prices[symbol] = price
    seen: set[tuple[str, str]] = set()
    for text, (_, account, symbol, *_, price, _) in files.read(
        f"{stem}-positions.csv", _POSITION_COLUMNS
    ):
        is_daily = daily_prices.get(symbol) == price and (symbol, account) not in seen
        seen.add((symbol, account))
        # The result may be missing, if someone has moved the settlement report away.
        key = ResultKey(symbol, not is_daily and ResultKey(symbol, True) in day)
        day.setdefault(key, ResultLines("", [])).positions.append(text)
    return day


def _write(files: ReportFiles, stem: str, day: dict[ResultKey, ResultLines]) -> None:
    results = [day[key] for key in sorted(day)]
    # The prices are written first, so that a crash cannot leave positions without their price.
    files.write(f"{stem}-settlement.csv", _PRICE_COLUMNS, [result.price for result in results])
    positions = [line for result in results for line in result.positions]
    files.write(f"{stem}-positions.csv", _POSITION_COLUMNS, positions)
