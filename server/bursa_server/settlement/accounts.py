"""The two daily reports about statements.

The accounts report has a row for each statement. The totals report has the exchange's own side of
them, in one row for each time that statements were sent.
"""

from typing import Final

from bursa_protocol import money_from_units
from bursa_server.market.output.ledger import FundStated, StatementIssued
from bursa_server.settlement.cells import PLAIN, Row, time_cell
from bursa_server.settlement.report_files import ReportFiles, ReportLine

STATEMENT_COLUMNS: Final = (
    "date", "time", "account", "collateral", "variation", "fees", "balance", "requirement",
    "margin_call",
)  # fmt: skip
TOTALS_COLUMNS: Final = ("date", "time", "variation", "fee_income", "fund_change", "fund_balance")
# The columns of each report, by the end of its file's name. The number of the journal record
# distinguishes a new row from one that is being replayed.
COLUMNS: Final = {
    "accounts.csv": (*STATEMENT_COLUMNS, "record"),
    "totals.csv": (*TOTALS_COLUMNS, "record"),
}

StatementPosting = StatementIssued | FundStated
# The number of a journal record, and the postings that it caused.
RecordStatements = tuple[int, list[StatementPosting]]


def row(issued: StatementIssued, timezone: str) -> Row:
    """Returns a statement's cells, in the order of `STATEMENT_COLUMNS`."""
    statement = issued.statement
    return (
        statement.date, time_cell(statement.time, timezone), statement.account,
        statement.collateral, statement.variation, statement.fees, statement.balance,
        statement.requirement, money_from_units(issued.call),
    )  # fmt: skip


def totals_row(stated: FundStated, timezone: str) -> Row:
    """Returns the exchange's own cells, in the order of `TOTALS_COLUMNS`."""
    # The fund is the other side of all variation margin. See rules.md#the-insurance-fund.
    amounts = (stated.variation, stated.fees, -stated.variation, stated.balance)
    return (stated.date, time_cell(stated.time, timezone), *map(money_from_units, amounts))


def write(files: ReportFiles, stem: str, records: list[RecordStatements], timezone: str) -> None:
    """Merges the postings of some journal records into a day's two files."""
    lines: dict[str, list[str]] = {kind: [] for kind in COLUMNS}
    for record, postings in records:
        for posting in postings:
            if isinstance(posting, StatementIssued):
                lines["accounts.csv"].append(PLAIN.line((*row(posting, timezone), record)))
            else:
                lines["totals.csv"].append(PLAIN.line((*totals_row(posting, timezone), record)))
    for kind, new_lines in lines.items():
        if new_lines:
            _write_lines(files, f"{stem}-{kind}", records[0][0], new_lines)


def merge(files: ReportFiles, source: str, target: str) -> None:
    """Merges the rows of the file `source` into the file `target`."""
    if lines := files.read(source, _columns_of(source)):
        _write_lines(files, target, _record_number(lines[0]), [line.text for line in lines])


def _write_lines(files: ReportFiles, name: str, first_record: int, lines: list[str]) -> None:
    """Adds `lines` to a file, in place of its rows from journal record `first_record` onwards."""
    columns = _columns_of(name)
    kept = [line.text for line in files.read(name, columns) if _record_number(line) < first_record]
    files.write(name, columns, kept + lines)


def _columns_of(name: str) -> tuple[str, ...]:
    return COLUMNS[name.rpartition("-")[2]]


def _record_number(line: ReportLine) -> int:
    return int(line.cells[-1]) if line.cells[-1].isdecimal() else 0
