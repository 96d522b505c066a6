"""The `statements`, `totals` and `settlements` tables."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from bursa_protocol import money_from_units
from bursa_server.export.history import JournalHistory
from bursa_server.market.output.events import Settled
from bursa_server.market.output.ledger import CollateralTransferred, FundStated, StatementIssued
from bursa_server.settlement import accounts
from bursa_server.settlement.cells import Row, time_cell

STATEMENT_COLUMNS: Final = (
    *accounts.STATEMENT_COLUMNS, "deposits", "withdrawals", *accounts.LATER_COLUMNS,
)  # fmt: skip
SETTLEMENT_COLUMNS: Final = (
    "date", "time", "symbol", "price_date", "price", "method", "volume", "open_interest", "basis",
)  # fmt: skip


def statements(history: JournalHistory) -> Iterator[Row]:
    """Yields each statement, with the deposits and withdrawals since the account's previous one."""
    deposits, withdrawals = Counter[str](), Counter[str]()
    # These accounts may have had transfers before the snapshot from which replay starts, so the
    # totals in their first statements are unknown.
    unknown = set(history.replica.market.accounts)
    for record in history.all_records():
        for posting in record.postings:
            if isinstance(posting, CollateralTransferred):
                sums = deposits if posting.amount > 0 else withdrawals
                sums[posting.account] += abs(posting.amount)
            elif isinstance(posting, StatementIssued):
                name = posting.statement.account
                transfers = [
                    money_from_units(sums.pop(name, 0)) for sums in (deposits, withdrawals)
                ]
                if history.days.includes(record.date):
                    cells = accounts.row(posting, history.timezone)
                    known = [None, None] if name in unknown else transfers
                    yield (*cells, *known, *accounts.later_cells(posting))
                unknown.discard(name)


def totals(history: JournalHistory) -> Iterator[Row]:
    """Yields the exchange's own side of each round of statements."""
    for record in history.records_in_range():
        for posting in record.postings:
            if isinstance(posting, FundStated):
                yield accounts.totals_row(posting, history.timezone)


def settlements(history: JournalHistory) -> Iterator[Row]:
    """Yields each settlement price that was published, including corrections."""
    for record in history.records_in_range():
        for event in record.events:
            if isinstance(event, Settled):
                result, time = event.result, time_cell(event.time, history.timezone)
                yield (
                    record.date, time, result.symbol, result.date, result.price,
                    result.method, result.volume, result.open_interest, result.basis,
                )  # fmt: skip
