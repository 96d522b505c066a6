"""What a reader is told, and what it finds."""

import datetime as dt
from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from bursa_protocol.labels import DEFAULT_CURRENCY, DEFAULT_TIMEZONE
from bursa_server.errors import InputError


class LineError(InputError):
    def __init__(self, line: int, text: str) -> None:
        super().__init__(text)
        self.line = line


class Cell(NamedTuple):
    line: int
    text: str

    def __str__(self) -> str:
        return repr(self.text[:40])


def narrow(
    conventions: list[str], readings: Iterable[tuple[Cell, Container[str]]], kind: str, option: str
) -> list[str]:
    """The conventions that explain every cell. Only `option` can have ruled any out before."""
    witness = f"{option} {conventions[0]}"
    for cell, reading in readings:
        fitting = [each for each in conventions if each in reading]
        if not fitting:
            problem = f"does not fit the {kind} {conventions[0]} given by {witness}"
            raise LineError(cell.line, f"{cell} {problem}")
        if fitting != conventions:
            conventions, witness = fitting, f"{cell} on line {cell.line}"
    return conventions


@dataclass(frozen=True)
class ImportOptions:
    """`finals` gives each product's source of its final price. The rest settle ambiguities."""

    finals: dict[str, str]
    today: dt.date
    root: str | None = None
    date: dt.date | None = None
    decimal: str | None = None
    dates: str | None = None
    # By its role, the name or number of each column that the operator picked.
    columns: dict[str, str] = field(default_factory=dict)
    symbol: str | None = None
    market: str | None = None
    sheet: str | None = None
    # The exchange's.
    currency: str = DEFAULT_CURRENCY
    timezone: str = DEFAULT_TIMEZONE


@dataclass
class ImportedInputs:
    """By root and then date. `notes` tells the operator what was assumed or passed over."""

    closes: dict[str, dict[dt.date, Decimal]] = field(default_factory=dict)
    trades: dict[str, dict[dt.date, list[tuple[Decimal, int]]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_close(self, line: int, root: str, date: dt.date, price: Decimal) -> None:
        earlier = self.closes.setdefault(root, {}).setdefault(date, price)
        if earlier != price:
            raise LineError(line, f"{date} is given twice, as {earlier:f} and as {price:f}")

    def action(self) -> dict[str, object]:
        """All of it as one `import` action."""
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
