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
# These columns come last in every table, so that the older ones keep their places.
LATER_COLUMNS: Final = ("funding", "liquidation_fees", "insurance")
TOTALS_COLUMNS: Final = (
    "date", "time", "variation", "fee_income", "fund_change", "fund_balance", *LATER_COLUMNS,
)  # fmt: skip
# The columns of each report, by the end of its file's name. The number of the journal record
# distinguishes a new row from one that is being replayed.
COLUMNS: Final = {
    "accounts.csv": (*STATEMENT_COLUMNS, "record", *LATER_COLUMNS),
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


def later_cells(issued: StatementIssued) -> Row:
    """Returns a statement's cells, in the order of `LATER_COLUMNS`."""
    statement = issued.statement
    return (statement.funding, statement.liquidation_fees, statement.insurance)


def totals_row(stated: FundStated, timezone: str) -> Row:
    """Returns the exchange's own cells, in the order of `TOTALS_COLUMNS`."""
    amounts = (
        stated.variation, stated.fees, stated.change, stated.balance,
        stated.funding, stated.liquidation_fees, stated.insurance,
    )  # fmt: skip
    return (stated.date, time_cell(stated.time, timezone), *map(money_from_units, amounts))


def write(files: ReportFiles, stem: str, records: list[RecordStatements], timezone: str) -> None:
    """Merges the postings of some journal records into a day's two files."""
    lines: dict[str, list[str]] = {kind: [] for kind in COLUMNS}
    for record, postings in records:
        for posting in postings:
            if isinstance(posting, StatementIssued):
                cells = (*row(posting, timezone), record, *later_cells(posting))
                lines["accounts.csv"].append(PLAIN.line(cells))
            else:
                lines["totals.csv"].append(PLAIN.line((*totals_row(posting, timezone), record)))
    for kind, new_lines in lines.items():
        if new_lines:
            _write_lines(files, f"{stem}-{kind}", records[0][0], new_lines)


def merge(files: ReportFiles, source: str, target: str) -> None:
    """Merges the rows of the file `source` into the file `target`."""
    if lines := _read(files, source):
        _write_lines(files, target, _record_number(source, lines[0]), [line.text for line in lines])


def _write_lines(files: ReportFiles, name: str, first_record: int, lines: list[str]) -> None:
    """Adds `lines` to a file, in place of its rows from journal record `first_record` onwards."""
    kept = [line.text for line in _read(files, name) if _record_number(name, line) < first_record]
    files.write(name, _columns_of(name), kept + lines)


def _read(files: ReportFiles, name: str) -> list[ReportLine]:
    return files.read(name, _columns_of(name), dict.fromkeys(LATER_COLUMNS, "0.00"))


def _columns_of(name: str) -> tuple[str, ...]:
    return COLUMNS[name.rpartition("-")[2]]


def _record_number(name: str, line: ReportLine) -> int:
    cell = line.cells[_columns_of(name).index("record")]
    return int(cell) if cell.isdecimal() else 0
