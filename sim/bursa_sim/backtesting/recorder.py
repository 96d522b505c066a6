"""Measures strategies from the exchange's side, so that their own bookkeeping plays no part."""

from functools import partial
from typing import Any, Final

from bursa_protocol import (
    Filled,
    FundingPayment,
    InsurancePayment,
    Liquidation,
    Liquidity,
    MarkPrice,
    OrderAdded,
    OrderRemoved,
    PhaseChanged,
    PositionChanged,
    Reason,
    Rejected,
    Report,
    Statement,
    Trade,
)
from bursa_protocol.marketdata import FeedMessage
from bursa_protocol.message import SECOND
from bursa_sim.backtesting.exchange import BacktestExchange, decode_outcomes
from bursa_sim.backtesting.markouts import MARKOUT_HORIZONS_S, Markout
from bursa_sim.backtesting.strategy_record import StrategyRecord
from bursa_sim.backtesting.valuation import DepthCopy, PositionValuer

# A run may end after the close, when the books are empty. The cost of closing a position then comes
# from the last copy of its book, which is taken this often.
_DEPTH_INTERVAL: Final = 60 * SECOND
_CHANGES_MID: Final = frozenset((OrderAdded, OrderRemoved, MarkPrice, PhaseChanged))
_CHANGES_PROFIT: Final = (Filled, PositionChanged, FundingPayment, InsurancePayment)
_OUTSIDE_THE_BOOK: Final = (Liquidity.BANKRUPTCY, Liquidity.DELEVERAGING, Liquidity.RESET)
# Even a correct strategy gets these rejections, because the book changes while a request travels.
_ORDINARY_REJECTIONS: Final = (Reason.UNKNOWN_ORDER, Reason.WOULD_TRADE, Reason.NO_LIQUIDITY)


class PerformanceRecorder:
    """Records every trade, and each strategy's fills, positions, profit and markouts.

    `users` maps each strategy's name to its user. The profit is valued after each fill or payment,
    and at the end of each second in which the market changed.
    """

    def __init__(
        self, exchange: BacktestExchange, users: dict[str, str], valuer: PositionValuer
    ) -> None:
        self.trades: list[Trade] = []
        self.records = {
            name: StrategyRecord(profit=[(exchange.event_queue.now, 0)]) for name in users
        }
        self._exchange = exchange
        self._users = users
        self._valuer = valuer
        self._peaks = dict.fromkeys(users, 0)
        self._positions: dict[str, dict[str, int]] = {name: {} for name in users}
        self._depths: dict[str, DepthCopy] = {}
        # A command's reports arrive before its updates, so these are from before any new fill.
        self._twice_mids = {symbol: exchange.twice_mid(symbol) for symbol in exchange.symbols()}
        self._has_positions = False
        self._is_revaluation_due = False
        self._is_over = False
        exchange.feed_listeners.append(self._on_feed)
        for name, user in users.items():
            exchange.report_listeners.setdefault(user, []).append(partial(self._on_reports, name))

    def finish(self) -> None:
        """Takes the final values. What strategies do while being cancelled is not recorded."""
        for name, record in self.records.items():
            user = self._users[name]
            self._revalue(name)
            record.profit.append((self._exchange.event_queue.now, record.profit[-1][1]))
            record.exchange_profit = self._valuer.exchange_profit(user)
            for symbol in self._positions[name]:
                self._copy_depth(symbol, 0)
            record.closing_cost, record.unclosed_qty = self._valuer.closing_cost(user, self._depths)
        self._is_over = True

    def _on_feed(self, messages: list[FeedMessage]) -> None:
        if self._is_over:
            return
        symbol = ""
        update: Any
        for update in messages:
            kind = update.kind
            if kind is Trade:
                self.trades.append(update)
            elif kind in _CHANGES_MID and update.symbol != symbol:
                symbol = update.symbol
                self._twice_mids[symbol] = self._exchange.twice_mid(symbol)
        if not self._is_revaluation_due and self._has_positions:
            self._is_revaluation_due = True
            event_queue = self._exchange.event_queue
            event_queue.schedule((event_queue.now // SECOND + 1) * SECOND - 1, self._revalue_all)

    def _on_reports(self, name: str, count: int, data: bytes) -> None:
        if self._is_over:
            return
        record, has_changed = self.records[name], False
        reports: list[Report] = []
        decode_outcomes(data, reports)
        for report in reports:
            if isinstance(report, Filled):
                self._record_fill(record, report)
            elif isinstance(report, Rejected) and report.reason not in _ORDINARY_REJECTIONS:
                record.rejections += 1
                record.first_rejection = record.first_rejection or report.text
            elif isinstance(report, Statement):
                record.statements.append(report)
            elif isinstance(report, Liquidation):
                record.liquidations += 1
            elif isinstance(report, PositionChanged):
                record.fees += report.fee_units
            elif isinstance(report, FundingPayment):
                record.funding += report.amount_units
            elif isinstance(report, InsurancePayment):
                record.insurance += report.amount_units
            has_changed = has_changed or isinstance(report, _CHANGES_PROFIT)
        if has_changed:
            self._revalue(name)

    def _record_fill(self, record: StrategyRecord, fill: Filled) -> None:
        record.fills.append(fill)
        if fill.liquidity is Liquidity.LIQUIDATION:
            record.liquidation_fees += fill.fee_units
        else:
            record.fees += fill.fee_units
        twice_mid = self._twice_mids.get(fill.symbol)
        if twice_mid and fill.liquidity not in _OUTSIDE_THE_BOOK:
            record.spreads.append(Markout(fill, twice_mid))
        for horizon_s in MARKOUT_HORIZONS_S:
            self._exchange.event_queue.schedule(
                fill.time + horizon_s * SECOND, self._record_markout, record, fill, horizon_s
            )

    def _revalue_all(self) -> None:
        self._is_revaluation_due = False
        for name in self.records:
            if self._positions[name] and not self._is_over:
                self._revalue(name)

    def _revalue(self, name: str) -> None:
        now, record = self._exchange.event_queue.now, self.records[name]
        profit, positions = self._valuer.profit_and_positions(self._users[name])
        previous = self._positions[name]
        if positions != previous:
            record.positions += [
                (now, symbol, positions.get(symbol, 0))
                for symbol in previous | positions
                if previous.get(symbol) != positions.get(symbol)
            ]
            self._positions[name] = positions
            self._has_positions = any(self._positions.values())
        for symbol in positions:
            self._copy_depth(symbol, _DEPTH_INTERVAL)
        self._peaks[name] = max(self._peaks[name], profit)
        record.drawdown = max(record.drawdown, self._peaks[name] - profit)
        # The drawdown reflects every valuation, but only the last profit of each second is kept.
        if len(record.profit) > 1 and record.profit[-1][0] // SECOND == now // SECOND:
            record.profit.pop()
        if profit != record.profit[-1][1]:
            record.profit.append((now, profit))

    def _copy_depth(self, symbol: str, max_age: int) -> None:
        now, last = self._exchange.event_queue.now, self._depths.get(symbol)
        if last is None or now - last.time >= max_age:
            depth = self._valuer.depth(symbol, self._users.values())
            if depth is not None:
                self._depths[symbol] = depth

    def _record_markout(self, record: StrategyRecord, fill: Filled, horizon_s: int) -> None:
        twice_mid = None if self._is_over else self._exchange.twice_mid(fill.symbol)
        if twice_mid is not None:
            record.markouts[horizon_s].append(Markout(fill, twice_mid))
