"""Measures strategies from the exchange's side, so that their own bookkeeping plays no part."""

from functools import partial
from typing import Any, Final

from bursa_protocol import Filled, MarkPrice, PositionChanged, Settlement, Statement, Trade, Update
from bursa_protocol.message import SECOND
from bursa_sim.backtesting.exchange import BacktestExchange, decode_reports
from bursa_sim.backtesting.markouts import MARKOUT_HORIZONS_S, Markout
from bursa_sim.backtesting.strategy_record import StrategyRecord

# The updates that can move a mark price.
_PRICE_UPDATES: Final = frozenset((Trade, Settlement, MarkPrice))


class PerformanceRecorder:
    """Records every trade, and each strategy's fills, positions, profit and markouts.

    `users` maps each strategy's name to its user.
    """

    def __init__(self, exchange: BacktestExchange, users: dict[str, str]) -> None:
        self.trades: list[Trade] = []
        self.records = {
            name: StrategyRecord(profit=[(exchange.event_queue.now, 0)]) for name in users
        }
        self._exchange = exchange
        self._users = users
        self._peaks = dict.fromkeys(users, 0)
        # Each strategy's open positions. Only prices in these series change its profit.
        self._positions: dict[str, dict[str, int]] = {name: {} for name in users}
        self._is_over = False
        exchange.update_listeners.append(self._on_updates)
        for name, user in users.items():
            exchange.report_listeners.setdefault(user, []).append(partial(self._on_reports, name))

    def finish(self) -> None:
        """Takes the final values. What strategies do while being cancelled is not recorded."""
        for name, record in self.records.items():
            self._revalue(name)
            record.profit.append((self._exchange.event_queue.now, record.profit[-1][1]))
        self._is_over = True

    def _on_updates(self, updates: list[Update]) -> None:
        price_updates: list[Any] = [update for update in updates if update.kind in _PRICE_UPDATES]
        if price_updates and not self._is_over:
            self.trades += [update for update in price_updates if update.kind is Trade]
            for name, positions in self._positions.items():
                if any(update.symbol in positions for update in price_updates):
                    self._revalue(name)

    def _on_reports(self, name: str, session: str, count: int, data: bytes) -> None:
        if self._is_over:
            return
        record, has_changed = self.records[name], False
        for report in decode_reports(data):
            if isinstance(report, Filled):
                record.fills.append(report)
                for horizon_s in MARKOUT_HORIZONS_S:
                    self._exchange.event_queue.schedule(
                        report.time + horizon_s * SECOND,
                        self._record_markout,
                        record,
                        report,
                        horizon_s,
                    )
            elif isinstance(report, Statement):
                record.statements.append(report)
            has_changed |= report.kind in (Filled, PositionChanged)
        if has_changed:
            self._revalue(name)

    def _revalue(self, name: str) -> None:
        now, record = self._exchange.event_queue.now, self.records[name]
        profit, positions = self._exchange.profit_and_positions(self._users[name])
        previous = self._positions[name]
        record.positions += [
            (now, symbol, positions.get(symbol, 0))
            for symbol in previous | positions
            if previous.get(symbol) != positions.get(symbol)
        ]
        self._positions[name] = positions
        self._peaks[name] = max(self._peaks[name], profit)
        record.drawdown = max(record.drawdown, self._peaks[name] - profit)
        # The drawdown reflects every change, but only the last profit of each second is kept.
        if len(record.profit) > 1 and record.profit[-1][0] // SECOND == now // SECOND:
            record.profit.pop()
        if profit != record.profit[-1][1]:
            record.profit.append((now, profit))

    def _record_markout(self, record: StrategyRecord, fill: Filled, horizon_s: int) -> None:
        twice_mid = None if self._is_over else self._exchange.twice_mid(fill.symbol)
        if twice_mid is not None:
            record.markouts[horizon_s].append(Markout(fill, twice_mid))
