"""Statements, with the money that came and went since the last one; and settlement prices."""

from collections import Counter
from collections.abc import Iterator
from typing import Final

from bursa_protocol import money_from_units
from bursa_server.export.history import JournalHistory
from bursa_server.market.output.events import Settled
from bursa_server.market.output.ledger import CollateralTransferred, StatementIssued
from bursa_server.settlement import accounts
from bursa_server.settlement.cells import Row, moment

STATEMENT_COLUMNS: Final = (*accounts.STATEMENT_COLUMNS, "deposits", "withdrawals")
SETTLEMENT_COLUMNS: Final = (
    "date", "time", "symbol", "price_date", "price", "method", "volume", "open_interest", "basis",
)  # fmt: skip


def statements(history: JournalHistory) -> Iterator[Row]:
    deposits, withdrawals = Counter[str](), Counter[str]()
    # These may have had transfers before the snapshot that the history starts from.
    unknown = set(history.replica.market.accounts)
    for passage in history.passages():
        for posting in passage.ledger:
            if isinstance(posting, CollateralTransferred):
                sums = deposits if posting.amount > 0 else withdrawals
                sums[posting.account] += abs(posting.amount)
            elif isinstance(posting, StatementIssued):
                name = posting.statement.account
                moved = [money_from_units(sums.pop(name, 0)) for sums in (deposits, withdrawals)]
                if history.days.has(passage.date):
                    stated = accounts.row(posting, history.timezone)
                    yield (*stated, *([None, None] if name in unknown else moved))
                unknown.discard(name)


def settlements(history: JournalHistory) -> Iterator[Row]:
    for passage in history.within():
        for event in passage.events:
            if isinstance(event, Settled):
                each, time = event.result, moment(event.time, history.timezone)
                yield (
                    passage.date, time, each.symbol, each.date, each.price,
                    each.method, each.volume, each.open_interest, each.basis,
                )  # fmt: skip
