"""The daily accounts report, which has a row for each statement."""

from typing import Final

from bursa_protocol import money_from_units
from bursa_server.market.output.ledger import StatementIssued
from bursa_server.settlement.cells import PLAIN, Row, time_cell
from bursa_server.settlement.report_files import ReportFiles, ReportLine

STATEMENT_COLUMNS: Final = (
    "date", "time", "account", "collateral", "variation", "fees", "balance", "requirement",
    "margin_call",
)  # fmt: skip
# The number of the journal record distinguishes a new statement from one that is being replayed.
_COLUMNS: Final = (*STATEMENT_COLUMNS, "record")

# The number of a journal record, and the statements that it caused.
RecordStatements = tuple[int, list[StatementIssued]]


def row(issued: StatementIssued, timezone: str) -> Row:
    """Returns a statement's cells, in the order of `STATEMENT_COLUMNS`."""
    statement = issued.statement
    return (
        statement.date, time_cell(statement.time, timezone), statement.account,
        statement.collateral, statement.variation, statement.fees, statement.balance,
        statement.requirement, money_from_units(issued.call),
    )  # fmt: skip


def write(files: ReportFiles, name: str, records: list[RecordStatements], timezone: str) -> None:
    """Merges the statements of some journal records into a file."""
    lines = [
        PLAIN.line((*row(issued, timezone), record))
        for record, statements in records
        for issued in statements
    ]
    _write_lines(files, name, records[0][0], lines)


def merge(files: ReportFiles, source: str, target: str) -> None:
    """Merges the statements in the file `source` into the file `target`."""
    if lines := files.read(source, _COLUMNS):
        _write_lines(files, target, _record_number(lines[0]), [line.text for line in lines])


def _write_lines(files: ReportFiles, name: str, first_record: int, lines: list[str]) -> None:
    """Adds `lines` to a file, in place of its rows from journal record `first_record` onwards."""
    kept = [line.text for line in files.read(name, _COLUMNS) if _record_number(line) < first_record]
    files.write(name, _COLUMNS, kept + lines)


def _record_number(line: ReportLine) -> int:
    return int(line.cells[-1]) if line.cells[-1].isdecimal() else 0
