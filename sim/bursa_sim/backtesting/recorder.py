"""Watches a backtest from the exchange's side, so that no strategy can be wrong about itself."""

from functools import partial
from typing import Final

from bursa_protocol import (
    Filled,
    PositionChanged,
    Settlement,
    Side,
    Statement,
    Trade,
    Update,
)
from bursa_sim.backtesting.event_queue import SECOND
from bursa_sim.backtesting.exchange import BacktestExchange, reports_in
from bursa_sim.backtesting.record import HORIZONS_S, Record

# A strategy's profit is kept this often at most. Its drawdown is from every change.
_SAMPLE: Final = SECOND


class Recorder:
    """`users` gives each strategy's user."""

    def __init__(self, exchange: BacktestExchange, users: dict[str, str]) -> None:
        self.trades: list[Trade] = []
        self.records = {name: Record(profit=[(exchange.agenda.now, 0)]) for name in users}
        self._exchange = exchange
        self._users = users
        self._peaks = dict.fromkeys(users, 0)
        # The series whose prices move each strategy's profit.
        self._exposed: dict[str, dict[str, int]] = {name: {} for name in users}
        self._is_over = False
        exchange.listeners.append(self._see)
        for name, user in users.items():
            exchange.recipients.setdefault(user, []).append(partial(self._hear, name))

    def finish(self) -> None:
        """Whatever strategies do as they are cancelled no longer counts."""
        for name, record in self.records.items():
            self._revalue(name)
            record.profit.append((self._exchange.agenda.now, record.profit[-1][1]))
        self._is_over = True

    def _see(self, updates: list[Update]) -> None:
        moved = [each for each in updates if type(each) is Trade or type(each) is Settlement]
        if moved and not self._is_over:
            self.trades += [each for each in moved if type(each) is Trade]
            for name, exposed in self._exposed.items():
                if any(each.symbol in exposed for each in moved):
                    self._revalue(name)

    def _hear(self, name: str, session: str, count: int, data: bytes) -> None:
        if self._is_over:
            return
        record, has_changed = self.records[name], False
        for report in reports_in(data):
            if type(report) is Filled:
                record.fills.append(report)
                for horizon_s in HORIZONS_S:
                    self._exchange.agenda.at(
                        report.time + horizon_s * SECOND, self._mark_out, record, report, horizon_s
                    )
            elif type(report) is Statement:
                record.statements.append(report)
            has_changed |= type(report) in (Filled, PositionChanged)
        if has_changed:
            self._revalue(name)

    def _revalue(self, name: str) -> None:
        now, record = self._exchange.agenda.now, self.records[name]
        profit, positions = self._exchange.standing(self._users[name])
        held = self._exposed[name]
        record.positions += [
            (now, symbol, positions.get(symbol, 0))
            for symbol in held | positions
            if held.get(symbol) != positions.get(symbol)
        ]
        self._exposed[name] = positions
        self._peaks[name] = max(self._peaks[name], profit)
        record.drawdown = max(record.drawdown, self._peaks[name] - profit)
        if len(record.profit) > 1 and record.profit[-1][0] // _SAMPLE == now // _SAMPLE:
            record.profit.pop()
        if profit != record.profit[-1][1]:
            record.profit.append((now, profit))

    def _mark_out(self, record: Record, fill: Filled, horizon_s: int) -> None:
        twice_mid = None if self._is_over else self._exchange.twice_mid(fill.symbol)
        if twice_mid is not None:
            signed = fill.qty if fill.side is Side.BUY else -fill.qty
            gain = signed * (twice_mid - 2 * fill.price_units) * (fill.multiplier_units or 0)
            record.marked_out[horizon_s].append((fill.trade, fill.order, fill.qty, gain))
