"""Numbers as a file spells them. The whole file has one decimal mark, and must show which."""

import re
from decimal import Decimal
from typing import Final

from bursa_server.imports.model import Cell, ImportOptions, LineError, narrow
from bursa_server.market.inputs.values import check_number

_MAX_QUANTITY: Final = 10**12
# What may stand beside a price, besides the currency's code.
_SIGNS: Final = {"RON": "lei", "USD": "$", "EUR": "€", "GBP": "£"}


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    pattern = rf"\+?(?=.*\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<fraction>\d*))?"
    return re.compile(pattern, re.ASCII)


_SPELLINGS: Final = {"point": _spelling(".", ","), "comma": _spelling(",", ".")}


def read_numbers(
    prices: list[Cell], quantities: list[Cell], options: ImportOptions, usual: str | None
) -> tuple[list[Decimal], list[int]]:
    """`usual` is the decimal mark of prices where neither the operator nor a number says."""
    sign = f"{options.currency}|{re.escape(_SIGNS.get(options.currency, options.currency))}"
    currency = re.compile(f"^({sign}) ?| ?({sign})$", re.IGNORECASE)
    marks = [options.decimal] if options.decimal else list(_SPELLINGS)
    cells = [*prices, *quantities]
    readings = [_readings(cell, currency, is_whole=False) for cell in prices]
    readings += [_readings(cell, currency, is_whole=True) for cell in quantities]
    marks = narrow(marks, zip(cells, readings, strict=True), "decimal", "--decimal")
    if len(marks) > 1:
        first = len(prices) if usual else 0
        _refuse_ambiguity(cells[first:], readings[first:])
        marks = [usual or "point"]
    values = [reading[marks[0]] for reading in readings]
    return (
        [checked_price(cell, value) for cell, value in zip(prices, values, strict=False)],
        [_quantity(*pair) for pair in zip(quantities, values[len(prices) :], strict=True)],
    )


def checked_price(cell: Cell, value: Decimal) -> Decimal:
    """Without trailing zeros, so that a spreadsheet's padding changes nothing."""
    try:
        check_number("a price", value)
    except ValueError as error:
        raise LineError(cell.line, str(error)) from None
    text = f"{value:f}"
    return Decimal(text.rstrip("0").rstrip(".") if "." in text else text)


def _quantity(cell: Cell, value: Decimal) -> int:
    if not 0 < value <= _MAX_QUANTITY:
        raise LineError(cell.line, f"the quantity {cell} is not from 1 to {_MAX_QUANTITY:,}")
    return int(value)


def _readings(cell: Cell, currency: re.Pattern[str], is_whole: bool) -> dict[str, Decimal]:
    """The cell's value under each decimal mark that can explain it."""
    found = {}
    text = currency.sub("", cell.text) if len(cell.text) <= 40 else ""
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(text):
            whole, fraction = re.sub(r"\D", "", match["whole"]), match["fraction"] or ""
            if not (is_whole and fraction.strip("0")):
                found[mark] = Decimal(f"0{whole}.{fraction}")
    if re.fullmatch(r"[\d.,]+[eE][+-]?\d+", text):
        problem = "has an exponent, behind which spreadsheets drop digits: format it as a number"
        raise LineError(cell.line, f"{cell} {problem}")
    if not found:
        name, kind = ("quantity", "whole number") if is_whole else ("price", "number")
        problem = f"{cell} is not a plain {kind} above 0" if cell.text else "is missing"
        raise LineError(cell.line, f"the {name} {problem}")
    return found


def _refuse_ambiguity(cells: list[Cell], readings: list[dict[str, Decimal]]) -> None:
    for cell, reading in zip(cells, readings, strict=True):
        if reading["point"] != reading["comma"]:
            raise LineError(
                cell.line,
                f"{cell} is ambiguous, and no other number settles it: give --decimal point to "
                f"read {reading['point']}, or --decimal comma to read {reading['comma']}",
            )
