"""The `funding` and `liquidations` tables."""

from collections.abc import Iterator
from operator import attrgetter
from typing import Final

from bursa_protocol import Filled, FundingPayment, InsurancePayment, Liquidation, Liquidity
from bursa_server.export.history import JournalHistory
from bursa_server.settlement.cells import Cell, Row, TrustedText, time_cell

_FUNDING_FIELDS: Final = ("account", "symbol", "net", "price", "rate", "amount")
_LIQUIDATION_FIELDS: Final = (
    "account", "equity", "maintenance", "symbol", "side", "qty", "price", "trade", "fee", "amount",
)  # fmt: skip
FUNDING_COLUMNS: Final = ("date", "time", *_FUNDING_FIELDS)
LIQUIDATION_COLUMNS: Final = ("date", "time", "event", *_LIQUIDATION_FIELDS)

_Step = Liquidation | Filled | InsurancePayment


def funding(history: JournalHistory) -> Iterator[Row]:
    """Yields each account's payment at each funding."""
    for record in history.records_in_range():
        for posting in record.postings:
            if isinstance(posting, FundingPayment):
                cells = (getattr(posting, name) for name in _FUNDING_FIELDS)
                yield (record.date, time_cell(posting.time, history.timezone), *cells)


def liquidations(history: JournalHistory) -> Iterator[Row]:
    """Yields the start of each liquidation, each forced fill, and each insurance payment."""
    for record in history.records_in_range(with_reports=True):
        steps: list[_Step] = [each for each in record.postings if isinstance(each, Liquidation)]
        forced = [each for each in record.reports if isinstance(each, Filled) and not each.order]
        steps += [each for each in forced if each.liquidity is not Liquidity.RESET]
        steps += [each for each in record.postings if isinstance(each, InsurancePayment)]
        for step in sorted(steps, key=attrgetter("time")):
            cells = (getattr(step, name, None) for name in _LIQUIDATION_FIELDS)
            yield (record.date, time_cell(step.time, history.timezone), _event(step), *cells)


def _event(step: _Step) -> Cell:
    if isinstance(step, Filled):
        return step.liquidity
    return TrustedText("started" if isinstance(step, Liquidation) else "insurance")
