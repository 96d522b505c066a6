"""A row for each statement."""

from collections.abc import Iterator
from typing import Final

from bursa_protocol import money_from_units
from bursa_server.market.output.ledger import StatementIssued
from bursa_server.settlement.cells import Row, moment
from bursa_server.settlement.report_files import ReportFiles, ReportLine

STATEMENT_COLUMNS: Final = (
    "date", "time", "account", "collateral", "variation", "fees", "balance", "requirement",
    "margin_call",
)  # fmt: skip
# The journal's record tells a further statement from one that is being replayed.
_COLUMNS: Final = (*STATEMENT_COLUMNS, "record")


def row(stated: StatementIssued, timezone: str) -> Row:
    each = stated.statement
    return (
        each.date, moment(each.time, timezone), each.account, each.collateral, each.variation,
        each.fees, each.balance, each.requirement, money_from_units(stated.call),
    )  # fmt: skip


def rows(statements: list[StatementIssued], record: int, timezone: str) -> Iterator[Row]:
    return ((*row(stated, timezone), record) for stated in statements)


def move(shelf: ReportFiles, source: str, target: str) -> None:
    if lines := shelf.read(source, _COLUMNS):
        write(shelf, target, _record(lines[0]), [line.text for line in lines])


def write(shelf: ReportFiles, name: str, first_record: int, lines: list[str]) -> None:
    kept = [line.text for line in shelf.read(name, _COLUMNS) if _record(line) < first_record]
    shelf.write(name, _COLUMNS, kept + lines)


def _record(line: ReportLine) -> int:
    return int(line.cells[-1]) if line.cells[-1].isdecimal() else 0
