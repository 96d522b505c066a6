"""The tables that can be exported, and the choice of their rows."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Final, NamedTuple

from bursa_server.errors import InputError
from bursa_server.export import actions, candles, money, orders, trades
from bursa_server.export.history import JournalHistory
from bursa_server.settlement.cells import Row
from bursa_server.settlement.trades import COLUMNS as TRADE_COLUMNS

# The columns that each filter looks in.
_FILTERS: Final = {
    "symbol": ("symbol", "spread", "buy_spread", "sell_spread"),
    "account": ("account", "buyer", "seller"),
    "user": ("user", "buy_user", "sell_user"),
    "order": ("order", "buy_order", "sell_order"),
}


class ExportTable(NamedTuple):
    columns: tuple[str, ...]
    rows: Callable[[JournalHistory], Iterable[Row]]

    def choose(self, history: JournalHistory, wanted: dict[str, str | int]) -> Iterator[Row]:
        """The rows that match every filter."""
        tests = [(self._places(name), value) for name, value in wanted.items()]
        return (
            row
            for row in self.rows(history)
            if all(any(row[at] == value for at in places) for places, value in tests)
        )

    def _places(self, name: str) -> list[int]:
        if places := [at for at, column in enumerate(self.columns) if column in _FILTERS[name]]:
            return places
        raise InputError(f"--{name}: this table has no {name}")


def table(name: str, every: str | None) -> ExportTable:
    if every is not None and name != "candles":
        raise InputError("--every is for candles")
    interval_s = candles.DAY_S if every is None else candles.parse_interval(every)
    return {
        "trades": ExportTable(TRADE_COLUMNS, trades.rows),
        "orders": ExportTable(orders.COLUMNS, orders.rows),
        "actions": ExportTable(actions.COLUMNS, actions.rows),
        "statements": ExportTable(money.STATEMENT_COLUMNS, money.statements),
        "settlements": ExportTable(money.SETTLEMENT_COLUMNS, money.settlements),
        "candles": ExportTable(candles.COLUMNS, partial(candles.rows, interval_s=interval_s)),
    }[name]
