"""Parses the prices and quantities in a file.

All of a file's numbers must use the same decimal mark. The numbers themselves or the `--decimal`
option must show which mark that is.
"""

import re
from decimal import Decimal
from typing import Final

from bursa_server.imports.model import Cell, ImportOptions, LineError, narrow_conventions
from bursa_server.market.inputs.values import check_number

_MAX_QUANTITY: Final = 10**12
# A price may be written with the currency's code, or with one of these signs.
_CURRENCY_SIGNS: Final = {"RON": "lei", "USD": "$", "EUR": "€", "GBP": "£"}


def _number_pattern(mark: str, separator: str) -> re.Pattern[str]:
    """Matches a number with the decimal `mark`, and optionally with thousands separators."""
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{separator} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    pattern = rf"\+?(?=.*\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<fraction>\d*))?"
    return re.compile(pattern, re.ASCII)


_PATTERNS: Final = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}


def read_numbers(
    prices: list[Cell], quantities: list[Cell], options: ImportOptions, default_mark: str | None
) -> tuple[list[Decimal], list[int]]:
    """Returns the prices and the quantities. Raises LineError if one is invalid or ambiguous.

    `default_mark` is the decimal mark to assume for prices when neither the operator nor any number
    shows it. It does not resolve an ambiguous quantity.
    """
    currency = _currency_pattern(options.currency)
    marks = [options.decimal] if options.decimal else list(_PATTERNS)
    cells = [*prices, *quantities]
    readings = [_possible_values(cell, currency, "price") for cell in prices]
    readings += [_possible_values(cell, currency, "quantity") for cell in quantities]
    marks = narrow_conventions(marks, zip(cells, readings, strict=True), "decimal", "--decimal")
    if len(marks) > 1:
        first = len(prices) if default_mark else 0
        _refuse_ambiguity(cells[first:], readings[first:])
        marks = [default_mark or "point"]
    values = [reading[marks[0]] for reading in readings]
    return (
        [checked_price(cell, value) for cell, value in zip(prices, values, strict=False)],
        [_quantity(*pair) for pair in zip(quantities, values[len(prices) :], strict=True)],
    )


def read_amounts(cells: list[Cell], name: str, currency: str, mark: str | None) -> list[Decimal]:
    """Returns amounts of money, which `name` describes. `mark` is any given decimal mark."""
    pattern = _currency_pattern(currency)
    readings = [_possible_values(cell, pattern, name) for cell in cells]
    marks = narrow_conventions(
        [mark] if mark else list(_PATTERNS),
        zip(cells, readings, strict=True),
        "decimal",
        "--decimal",
    )
    if len(marks) > 1:
        _refuse_ambiguity(cells, readings)
    return [reading[marks[0]] for reading in readings]


def _currency_pattern(code: str) -> re.Pattern[str]:
    sign = f"{code}|{re.escape(_CURRENCY_SIGNS.get(code, code))}"
    return re.compile(f"^({sign}) ?| ?({sign})$", re.IGNORECASE)


def checked_price(cell: Cell, value: Decimal) -> Decimal:
    """Validates a price and removes its trailing zeros, which a spreadsheet may have added."""
    try:
        check_number("a price", value)
    except ValueError as error:
        raise LineError(cell.line, str(error)) from None
    text = f"{value:f}"
    return Decimal(text.rstrip("0").rstrip(".") if "." in text else text)


def _quantity(cell: Cell, value: Decimal) -> int:
    if not 0 < value <= _MAX_QUANTITY:
        raise LineError(cell.line, f"the quantity {cell} is not between 1 and {_MAX_QUANTITY:,}")
    return int(value)


def _possible_values(cell: Cell, currency: re.Pattern[str], name: str) -> dict[str, Decimal]:
    """Returns the cell's value under each decimal mark for which the cell is valid."""
    found, is_whole = {}, name == "quantity"
    text = currency.sub("", cell.text) if len(cell.text) <= 40 else ""
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            whole, fraction = re.sub(r"\D", "", match["whole"]), match["fraction"] or ""
            if not (is_whole and fraction.strip("0")):
                found[mark] = Decimal(f"0{whole}.{fraction}")
    if re.fullmatch(r"[\d.,]+[eE][+-]?\d+", text):
        problem = "has an exponent, so a spreadsheet may have dropped digits: format it as a number"
        raise LineError(cell.line, f"{cell} {problem}")
    if not found:
        kind = "whole number" if is_whole else "number"
        problem = f"{cell} is not a plain {kind} above 0" if cell.text else "is missing"
        raise LineError(cell.line, f"the {name} {problem}")
    return found


def _refuse_ambiguity(cells: list[Cell], readings: list[dict[str, Decimal]]) -> None:
    for cell, reading in zip(cells, readings, strict=True):
        if reading["point"] != reading["comma"]:
            raise LineError(
                cell.line,
                f"{cell} is ambiguous, and no other number shows the decimal mark: give "
                f"--decimal point to read {reading['point']}, "
                f"or --decimal comma to read {reading['comma']}",
            )
