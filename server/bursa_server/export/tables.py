"""The tables that can be exported, and the filters that select their rows."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Final, NamedTuple

from bursa_server.errors import InputError
from bursa_server.export import actions, candles, money, orders, perpetuals, ranking, trades
from bursa_server.export.history import JournalHistory
from bursa_server.market.inputs.hours import DAY_S
from bursa_server.settlement.accounts import TOTALS_COLUMNS
from bursa_server.settlement.cells import Row
from bursa_server.settlement.trades import COLUMNS as TRADE_COLUMNS

# A row passes a filter if any of these columns has the filter's value.
_FILTERS: Final = {
    "symbol": ("symbol", "spread", "buy_spread", "sell_spread"),
    "account": ("account", "buyer", "seller"),
    "user": ("user", "buy_user", "sell_user"),
    "order": ("order", "buy_order", "sell_order"),
}


class ExportTable(NamedTuple):
    """A table's column names, and the function that yields its rows."""

    columns: tuple[str, ...]
    rows: Callable[[JournalHistory], Iterable[Row]]

    def select_rows(self, history: JournalHistory, filters: dict[str, str | int]) -> Iterator[Row]:
        """Returns the rows that match every filter.

        Raises `InputError` if the table has no column for one of the filters.
        """
        conditions = [(self._column_indexes(name), value) for name, value in filters.items()]
        return (
            row
            for row in self.rows(history)
            if all(any(row[index] == value for index in indexes) for indexes, value in conditions)
        )

    def _column_indexes(self, name: str) -> list[int]:
        """Returns the indexes of this table's columns in which a filter looks."""
        if indexes := [
            index for index, column in enumerate(self.columns) if column in _FILTERS[name]
        ]:
            return indexes
        raise InputError(f"--{name}: this table has no {name}")


def find_table(name: str, every: str | None, round: int | None = None) -> ExportTable:
    """Returns the table with this name. `every` is the length of a candle, from `--every`."""
    if every is not None and name != "candles":
        raise InputError("--every is for candles")
    if round is not None and name != "ranking":
        raise InputError("--round is for the ranking")
    interval_s = DAY_S if every is None else candles.parse_interval(every)
    return {
        "trades": ExportTable(TRADE_COLUMNS, trades.rows),
        "orders": ExportTable(orders.COLUMNS, orders.rows),
        "actions": ExportTable(actions.COLUMNS, actions.rows),
        "statements": ExportTable(money.STATEMENT_COLUMNS, money.statements),
        "totals": ExportTable(TOTALS_COLUMNS, money.totals),
        "funding": ExportTable(perpetuals.FUNDING_COLUMNS, perpetuals.funding),
        "liquidations": ExportTable(perpetuals.LIQUIDATION_COLUMNS, perpetuals.liquidations),
        "settlements": ExportTable(money.SETTLEMENT_COLUMNS, money.settlements),
        "candles": ExportTable(candles.COLUMNS, partial(candles.rows, interval_s=interval_s)),
        "ranking": ExportTable(ranking.COLUMNS, partial(ranking.rows, number=round)),
    }[name]
