"""Reads exchange rates from the National Bank of Romania's XML.

The file has a `Cube` element for each day, which holds a `Rate` element for each currency.
"""

import datetime as dt
import re
from decimal import Decimal
from typing import Final, NoReturn
from xml.parsers import expat

from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_server.errors import InputError
from bursa_server.imports.dates import checked_date, read_dates
from bursa_server.imports.model import Cell, ImportedInputs, ImportOptions, LineError
from bursa_server.imports.numbers import checked_price
from bursa_server.market.products.underlying import EXACT
from bursa_server.reading.lines import MAX_DEPTH

MAX_ELEMENTS: Final = 500_000
MAX_DAYS: Final = 50_000
# These two are limited because expat holds all of a tag's attributes in memory at once, and copies
# the namespace into every name.
MAX_TAG_CHARS: Final = 20_000
MAX_NAMESPACE_CHARS: Final = 200

_NAMESPACES: Final = ("http://www.bnr.ro/xsd", "https://www.bnr.ro/xsd", "")
_RATE_PATH: Final = ["DataSet", "Body", "Cube", "Rate"]
_LONG_TAG: Final = re.compile(f"<[^<]{{{MAX_TAG_CHARS}}}")
_GAPS_SHOWN: Final = 100


def read_rates(text: str, options: ImportOptions) -> ImportedInputs:
    """Returns the rates as closes. A product gets the rates of the currency whose code is its root.

    Raises InputError if the file is invalid, or has no rate for any product.
    """
    if options.currency != "RON":
        raise InputError(f"the bank's rates are in RON, and this exchange is in {options.currency}")
    roots = [root for root, final in options.final_sources.items() if final == "rate"]
    if options.root is not None and options.root not in roots:
        raise InputError(f"this file holds exchange rates, which {options.root} does not settle on")
    if options.date is not None:
        raise InputError("--date cannot be used with exchange rates, which have their own dates")
    wanted = [options.root] if options.root else roots
    inputs = _RatesParser(wanted).read(text)
    missing = ", ".join(root for root in wanted if root not in inputs.closes)
    if not inputs.closes:
        raise InputError(
            f"the file has no rate for {missing}"
            if missing
            else "this file holds exchange rates, and no product settles on one"
        )
    if missing:
        inputs.notes.append(f"The file has no rate for {missing}.")
    return inputs


class _RatesParser:
    """Collects the wanted currencies' rates from expat's events, and enforces the limits."""

    def __init__(self, currencies: list[str]) -> None:
        self._currencies = set(currencies)
        self._inputs = ImportedInputs()
        self._path: list[str] = []
        self._attributes: dict[str, str] = {}
        self._text: list[str] = []
        self._date = dt.date.min
        self._lines_skipped = 0
        self._elements = 0
        self._days = 0
        self._gaps = 0
        self._parser = expat.ParserCreate(namespace_separator=" ", intern=None)
        self._parser.buffer_text = True
        self._parser.StartNamespaceDeclHandler = self._check_namespace
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start_element
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EndElementHandler = self._end_element

    def read(self, text: str) -> ImportedInputs:
        if long := _LONG_TAG.search(text):
            problem = (
                f"a tag and its text are longer than the limit of {MAX_TAG_CHARS:,} characters"
            )
            raise LineError(text.count("\n", 0, long.start()) + 1, problem)
        self._lines_skipped = text.count("\n", 0, text.index("<"))
        try:
            self._parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            problem = f"not well-formed XML: {expat.ErrorString(error.code)}"
            raise LineError(error.lineno + self._lines_skipped, problem) from None
        if self._gaps > _GAPS_SHOWN:
            self._inputs.notes.append(
                f"{self._gaps - _GAPS_SHOWN:,} more rates are missing from the file."
            )
        return self._inputs

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_skipped

    def _refuse_doctype(self, *_: object) -> NoReturn:
        # Entities can be declared only inside a DTD, so this refuses them too.
        raise LineError(
            self._line(), "XML with a DTD or entities is refused; the bank's own files have neither"
        )

    def _check_namespace(self, _: str | None, name: str | None) -> None:
        self._check_limit(len(name or ""), MAX_NAMESPACE_CHARS, "characters in a namespace")

    def _check_limit(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise LineError(self._line(), f"more than the limit of {limit:,} {what}")

    def _start_element(self, tag: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        self._check_limit(self._elements, MAX_ELEMENTS, "elements")
        self._check_limit(len(self._path) + 1, MAX_DEPTH, "levels of nesting")
        namespace, _, name = tag.rpartition(" ")
        if self._path == _RATE_PATH:
            raise LineError(self._line(), f"the element {name[:40]!r} does not belong here")
        self._path.append(name if namespace in _NAMESPACES else tag)
        if self._path[0] != "DataSet":
            problem = f"not the National Bank's rates: it begins with {tag[:80]!r}, not its DataSet"
            raise LineError(self._line(), problem)
        self._attributes = attributes
        self._text.clear()
        if self._path == _RATE_PATH[:-1]:
            self._days += 1
            self._check_limit(self._days, MAX_DAYS, "days")
            cell = Cell(self._line(), attributes.get("date", "").strip())
            self._date = checked_date(cell, read_dates([cell], None, DEFAULT_TIMEZONE)[0])

    def _end_element(self, tag: str) -> None:
        cell = Cell(self._line(), "".join(self._text).strip())
        self._text.clear()
        if self._path == _RATE_PATH:
            self._add_rate(cell)
        elif self._path[-1] == "OrigCurrency" and cell.text != "RON":
            raise LineError(cell.line, f"the rates are in {cell}, not in RON")
        self._path.pop()

    def _add_rate(self, cell: Cell) -> None:
        currency = self._attributes.get("currency", "").strip().upper()
        if currency not in self._currencies:
            return
        if cell.text == "-":
            self._gaps += 1
            if self._gaps <= _GAPS_SHOWN:
                self._inputs.notes.append(f"The bank gives no rate for {currency} on {self._date}.")
            return
        if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,12})?", cell.text):
            raise LineError(cell.line, f"the rate {cell} is not a number such as 4.1516")
        multiplier = self._attributes.get("multiplier", "1").strip()
        if not re.fullmatch(r"10{0,9}", multiplier):
            raise LineError(cell.line, f"the multiplier {multiplier[:20]!r} is not a power of ten")
        rate = checked_price(cell, EXACT.divide(Decimal(cell.text), int(multiplier)))
        self._inputs.add_close(cell.line, currency, self._date, rate)
