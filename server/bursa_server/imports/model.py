"""The types that all the readers share: their options, their result and their errors."""

import datetime as dt
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE
from bursa_server.errors import InputError


class LineError(InputError):
    """An error on a particular line of the file. `files` adds the file name to it."""

    def __init__(self, line: int, text: str) -> None:
        super().__init__(text)
        self.line = line


class Cell(NamedTuple):
    """The text of one cell, with the number of its line. It prints as a short quotation."""

    line: int
    text: str

    def __str__(self) -> str:
        return repr(self.text[:40])


def narrow_conventions(
    conventions: list[str], readings: Iterable[tuple[Cell, Container[str]]], kind: str, option: str
) -> list[str]:
    """Returns the conventions (date orders or decimal marks) under which every cell is valid.

    `readings` pairs each cell with the conventions that it fits. If a cell fits none of those that
    remain, a LineError names the earlier cell that ruled the others out. If they were ruled out
    from the start, it names the command-line `option`.
    """
    decided_by = f"{option} {conventions[0]}"
    for cell, reading in readings:
        fitting = [convention for convention in conventions if convention in reading]
        if not fitting:
            problem = f"does not fit the {kind} {conventions[0]} given by {decided_by}"
            raise LineError(cell.line, f"{cell} {problem}")
        if fitting != conventions:
            conventions, decided_by = fitting, f"{cell} on line {cell.line}"
    return conventions


@dataclass(frozen=True)
class ImportOptions:
    """Facts about the exchange, and the operator's options that resolve a file's ambiguities."""

    # The source of each product's final price, by root: operator, spot or rate.
    final_sources: dict[str, str]
    today: dt.date
    root: str | None = None
    date: dt.date | None = None
    decimal: str | None = None
    dates: str | None = None
    # The name or number of each column that the operator picked, by role.
    columns: dict[str, str] = field(default_factory=dict)
    symbol: str | None = None
    market: str | None = None
    sheet: str | None = None
    # The exchange's own currency and time zone.
    currency: str = DEFAULT_CURRENCY
    timezone: str = DEFAULT_TIMEZONE


@dataclass
class ImportedInputs:
    """The closes and spot trades in a file, by root and then by date.

    `notes` tells the operator what the reader assumed or skipped.
    """

    closes: dict[str, dict[dt.date, Decimal]] = field(default_factory=dict)
    trades: dict[str, dict[dt.date, list[tuple[Decimal, int]]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_close(self, line: int, root: str, date: dt.date, price: Decimal) -> None:
        """Adds a close. Raises LineError if the file already gave a different one for that date."""
        earlier = self.closes.setdefault(root, {}).setdefault(date, price)
        if earlier != price:
            raise LineError(line, f"{date} is given twice, as {earlier:f} and as {price:f}")

    def action(self) -> dict[str, object]:
        """Returns the fields of one `import` action that loads all of the inputs."""
        inputs: list[dict[str, object]] = [
            {"do": "underlying", "root": root, "price": price, "date": date}
            for root, days in self.closes.items()
            for date, price in sorted(days.items())
        ]
        inputs += [
            {"do": "spot_trades", "root": root, "trades": trades, "date": date}
            for root, days in self.trades.items()
            for date, trades in sorted(days.items())
        ]
        return {"do": "import", "inputs": inputs}
