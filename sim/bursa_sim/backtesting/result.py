"""The result of a backtest."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from bursa_client import to_frame
from bursa_protocol import Filled, Liquidity, Statement, Trade, money_from_units
from bursa_protocol.candles import LocalTradingDays, build_candles
from bursa_protocol.message import SECOND, to_datetime
from bursa_sim.backtesting import figures, report
from bursa_sim.backtesting.charts import Charts
from bursa_sim.backtesting.markouts import MARKOUT_HORIZONS_S, mean_gain
from bursa_sim.backtesting.report import ReportSection, TableRow
from bursa_sim.backtesting.strategy_record import StrategyRecord
from bursa_sim.times import to_local

_T = TypeVar("_T")


class _PositionChangeRow(NamedTuple):
    time: int
    symbol: str
    net: int


class _ProfitRow(NamedTuple):
    time: int
    profit: Decimal


class _CandleRow(NamedTuple):
    time: int
    symbol: str
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: int


@dataclass(frozen=True, repr=False)
class Result:
    """The figures, data frames and plots of one backtest. See backtests.md#the-result.

    Each figure, such as `pnl`, is a dictionary by strategy name. Money is in `currency`.

    The methods that return a pandas frame need the `frames` extra, and index the frame by time in
    the market's zone. Prices and money in a frame are `Decimal`, unless `floats` is set. A method's
    `name` selects a strategy, and can be left out if there is only one. An unknown or missing name
    raises KeyError.
    """

    seed: int
    # The number of requests that the market handled, including the simulated traders'.
    requests: int
    # A checksum of every report and update. Runs with equal digests had the same output.
    digest: str
    currency: str
    _span: tuple[int, int]
    _zone: str
    _records: Mapping[str, StrategyRecord]
    _trades: list[Trade] = field(compare=False)
    _day_starts: dt.time = dt.time()
    # A sentence about each default setting that the backtest added to its market.
    _notes: tuple[str, ...] = ()
    _trades_on_weekends: bool = False
    # The warnings about the run's data and configuration.
    _setup_warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self._section.as_text()

    def _repr_html_(self) -> str:
        return self._section.as_html() + self._charts().draw()

    @property
    def start(self) -> dt.datetime:
        """The market time at which the run started, in UTC."""
        return to_datetime(self._span[0])

    @property
    def end(self) -> dt.datetime:
        """The market time at which the run ended, in UTC."""
        return to_datetime(self._span[1])

    @property
    def pnl(self) -> dict[str, Decimal]:
        """The profit after fees, with open positions valued at a price that no strategy sets."""
        return self._by_strategy(lambda record: money_from_units(record.profit[-1][1]))

    @property
    def pnl_split(self) -> dict[str, dict[str, Decimal]]:
        """The parts that add up to `pnl`.

        Their keys are `spread`, `price_moves`, `fees`, `funding`, `liquidation_fees` and
        `insurance`.
        """
        return self._by_strategy(figures.pnl_split)

    @property
    def exchange_pnl(self) -> dict[str, Decimal]:
        """The profit after fees at the exchange's own mark prices, which its statements follow."""
        return self._by_strategy(lambda record: money_from_units(record.exchange_profit))

    @property
    def closing_cost(self) -> dict[str, Decimal]:
        """The slippage and fees of closing the final positions, which `pnl` does not include."""
        return self._by_strategy(lambda record: money_from_units(record.closing_cost))

    @property
    def sharpe(self) -> dict[str, float | None]:
        """The annualized Sharpe ratio of the profit, or None if it cannot be measured."""
        days = self._days()
        traded = len({days.date_of(start) for start in figures.traded_minutes(self._trades)})
        years = max(traded, 1) / (365 if self._trades_on_weekends else 252)
        return self._by_strategy(lambda record: figures.sharpe_ratio(record, self._span, years))

    @property
    def turnover(self) -> dict[str, Decimal]:
        """The value of all the contracts that were bought and sold."""
        return self._by_strategy(figures.turnover)

    @property
    def warnings(self) -> list[str]:
        """A sentence about each reason to doubt a strategy's result."""
        return [*self._setup_warnings, *figures.warnings(self._records, self._trades)]

    @property
    def fees(self) -> dict[str, Decimal]:
        """The total fees of each strategy's own orders, less its rebates."""
        return self._by_strategy(lambda record: money_from_units(record.fees))

    @property
    def funding(self) -> dict[str, Decimal]:
        """The funding that each strategy received, less what it paid."""
        return self._by_strategy(lambda record: money_from_units(record.funding))

    @property
    def liquidations(self) -> dict[str, int]:
        """How many times the exchange began to liquidate each strategy."""
        return self._by_strategy(lambda record: record.liquidations)

    @property
    def drawdown(self) -> dict[str, Decimal]:
        """The largest fall of the profit from an earlier peak."""
        return self._by_strategy(lambda record: money_from_units(record.drawdown))

    @property
    def fill_count(self) -> dict[str, int]:
        """The number of fills."""
        return self._by_strategy(lambda record: len(record.fills))

    @property
    def volume(self) -> dict[str, int]:
        """The number of contracts traded."""
        return self._by_strategy(lambda record: sum(fill.qty for fill in record.fills))

    @property
    def maker_share(self) -> dict[str, float | None]:
        """The fraction of the volume that traded as a resting order, or None without fills."""

        def share(record: StrategyRecord) -> float | None:
            maker_qty = sum(fill.qty for fill in record.fills if fill.liquidity is Liquidity.MAKER)
            return maker_qty / sum(fill.qty for fill in record.fills) if record.fills else None

        return self._by_strategy(share)

    @property
    def markouts(self) -> dict[str, dict[int, Decimal | None]]:
        """The average gain per contract at 1, 10, 60 and 300 seconds after a fill, by seconds.

        A gain is measured from the fill price to the mid price, before fees. The average is None if
        no fill could be measured at that horizon.
        """
        return self._by_strategy(
            lambda record: {
                horizon_s: mean_gain(markouts) for horizon_s, markouts in record.markouts.items()
            }
        )

    def fills(self, name: str | None = None, *, floats: bool = False) -> Any:
        """Returns a frame of a strategy's fills.

        For each horizon, a column such as `markout_60s` holds the fill's gain per contract.
        """
        record = self._record(name)
        frame = self._frame(record.fills, Filled, floats)
        for horizon_s, markouts in record.markouts.items():
            gains = {markout.fill: mean_gain([markout]) for markout in markouts}
            column = f"markout_{horizon_s}s"
            frame[column] = [gains.get(fill) for fill in record.fills]
            frame[column] = frame[column].astype("float64" if floats else "object")
        return frame

    def positions(self, name: str | None = None) -> Any:
        """Returns a frame with a row for each change in a strategy's net position in a series."""
        return self._frame(
            [_PositionChangeRow(*change) for change in self._record(name).positions],
            _PositionChangeRow,
        )

    def profit(self, name: str | None = None, *, floats: bool = False) -> Any:
        """Returns a frame of a strategy's profit after fees, sampled at most once per second."""
        rows = [
            _ProfitRow(time, money_from_units(units)) for time, units in self._record(name).profit
        ]
        return self._frame(rows, _ProfitRow, floats)

    def statements(self, name: str | None = None, *, floats: bool = False) -> Any:
        """Returns a frame of the exchange's daily statements for a strategy."""
        return self._frame(self._record(name).statements, Statement, floats)

    def trades(self, symbol: str = "", *, floats: bool = False) -> Any:
        """Returns a frame of the whole market's trades in `symbol`, or in all series by default."""
        return self._frame([t for t in self._trades if symbol in ("", t.symbol)], Trade, floats)

    def candles(self, symbol: str = "", seconds: int = 60, *, floats: bool = False) -> Any:
        """Returns a frame of the market's candles in `symbol`, or in all series by default.

        Intervals are counted from the start of the trading day, and one without a trade has no row.
        More than a day is rounded down to whole trading days. Raises ValueError if `seconds` is
        below 1.
        """
        if seconds < 1:
            raise ValueError(f"seconds must be 1 or more, not {seconds}")
        trades = [trade for trade in self._trades if symbol in ("", trade.symbol)]
        rows = [
            _CandleRow._make((candle.start, name, *candle.prices(), candle.volume))
            for name, candle in build_candles(trades, self._days(), int(seconds) * SECOND)
        ]
        return self._frame(rows, _CandleRow, floats)

    def report(self, path: str | PathLike[str]) -> None:
        """Writes the table and the plots as one self-contained HTML file."""
        Path(path).write_text(report.as_page([self._page_body()]), "utf-8")

    def plot(self, path: str | PathLike[str]) -> None:
        """Writes only the plots, as an SVG file."""
        Path(path).write_text(self._charts().draw(), "utf-8")

    def _days(self) -> LocalTradingDays:
        return LocalTradingDays(ZoneInfo(self._zone), self._day_starts)

    def _by_strategy(self, figure: Callable[[StrategyRecord], _T]) -> dict[str, _T]:
        return {name: figure(record) for name, record in self._records.items()}

    def _record(self, name: str | None) -> StrategyRecord:
        if name is None and len(self._records) == 1:
            [name] = self._records
        if name is None or name not in self._records:
            raise KeyError(f"name one of the strategies: {', '.join(self._records)}")
        return self._records[name]

    def _frame(self, rows: list[Any], kind: type, floats: bool = False) -> Any:
        frame = to_frame(rows, kind, floats=floats)
        frame["time"] = frame["time"].dt.tz_convert(self._zone)
        return frame.set_index("time")

    def _period(self) -> str:
        start, end = (to_local(instant, self._zone) for instant in self._span)
        return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} ({self._zone})"

    def _page_body(self) -> str:
        return self._section.as_html() + report.plots_for_page(self._charts())

    @cached_property
    def _section(self) -> ReportSection:
        markouts, split = self.markouts, self.pnl_split
        rows: list[TableRow] = [
            (f"Profit after fees, {self.currency}", self.pnl, ","),
            *(
                (f"  {title}", {name: parts[key] for name, parts in split.items()}, ",")
                for key, title in figures.PNL_PARTS.items()
                if key not in figures.RARE_PARTS or any(parts[key] for parts in split.values())
            ),
            ("Cost to close positions", self.closing_cost, ","),
            ("Sharpe ratio, annualized", self.sharpe, ".1f"),
            ("Largest drawdown", self.drawdown, ","),
            ("Fills", self.fill_count, ","),
            ("Contracts", self.volume, ","),
            ("Turnover", self.turnover, ","),
            ("As maker", self.maker_share, ".0%"),
        ]
        if any(self.liquidations.values()):
            rows.append(("Liquidations", self.liquidations, ","))
        for horizon_s in MARKOUT_HORIZONS_S:
            gains = {name: by_horizon[horizon_s] for name, by_horizon in markouts.items()}
            rows.append((f"Gain per contract after {horizon_s} s", gains, "+,f"))
        heading = f"{self._period()}, seed {self.seed}, {self.requests:,} requests"
        return ReportSection(heading, list(self._records), rows, self.warnings, self._notes)

    def _charts(self) -> Charts:
        return Charts(self._records, self._trades, self._span, self._days())
