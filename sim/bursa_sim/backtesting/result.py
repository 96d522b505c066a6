"""How a backtest went."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bursa_client import to_frame
from bursa_protocol import Filled, Liquidity, Statement, Trade, money_from_units, price_from_units
from bursa_protocol.message import to_datetime
from bursa_protocol.ticks import round_half_up
from bursa_sim.backtesting import charts, report
from bursa_sim.backtesting.event_queue import SECOND
from bursa_sim.backtesting.record import GAIN_SCALE, HORIZONS_S, Record

_T = TypeVar("_T")


class _Position(NamedTuple):
    time: int
    symbol: str
    net: int


class _Profit(NamedTuple):
    time: int
    profit: Decimal


class _Candle(NamedTuple):
    time: int
    symbol: str
    open: Decimal
    high: Decimal
    low: Decimal
    close: Decimal
    volume: int


@dataclass(frozen=True, repr=False)
class Result:
    """Each figure is a dictionary by strategy name. A frame's `name` can be left out if there is
    only one strategy. Prices and money in frames are `Decimal`, unless `floats` is set."""

    seed: int
    # All that the market handled, the simulated traders' too.
    requests: int
    # A checksum of every report and update. Two runs with the same one did the same.
    digest: str
    currency: str
    _span: tuple[int, int]
    _zone: str
    _records: Mapping[str, Record]
    _trades: list[Trade] = field(compare=False)

    def __repr__(self) -> str:
        return report.as_text(self._heading(), self._table())

    def _repr_html_(self) -> str:
        return report.as_fragment(self._heading(), self._table(), self._charts())

    @property
    def start(self) -> dt.datetime:
        return to_datetime(self._span[0])

    @property
    def end(self) -> dt.datetime:
        return to_datetime(self._span[1])

    @property
    def pnl(self) -> dict[str, Decimal]:
        """Profit after fees, with open positions marked at their series' latest price."""
        return self._each(lambda record: money_from_units(record.profit[-1][1]))

    @property
    def fees(self) -> dict[str, Decimal]:
        return self._each(lambda record: money_from_units(sum(f.fee_units for f in record.fills)))

    @property
    def drawdown(self) -> dict[str, Decimal]:
        """The furthest that the profit fell below its highest so far."""
        return self._each(lambda record: money_from_units(record.drawdown))

    @property
    def fill_count(self) -> dict[str, int]:
        return self._each(lambda record: len(record.fills))

    @property
    def volume(self) -> dict[str, int]:
        return self._each(lambda record: sum(fill.qty for fill in record.fills))

    @property
    def maker_share(self) -> dict[str, float | None]:
        """Of its contracts, the part that traded while its order rested. None without fills."""

        def share(record: Record) -> float | None:
            made = sum(fill.qty for fill in record.fills if fill.liquidity is Liquidity.MAKER)
            return made / sum(fill.qty for fill in record.fills) if record.fills else None

        return self._each(share)

    @property
    def markouts(self) -> dict[str, dict[int, Decimal | None]]:
        """By seconds after a fill: what a contract had gained by then on average, before fees."""
        return self._each(
            lambda record: {each: _mean_gain(record.marked_out[each]) for each in HORIZONS_S}
        )

    def fills(self, name: str | None = None, *, floats: bool = False) -> Any:
        """With a column `markout_60s`, and so on, for what each contract had gained by then."""
        record = self._record(name)
        frame = self._frame(record.fills, Filled, floats)
        for horizon_s, marked in record.marked_out.items():
            gains = {(each[0], each[1]): _mean_gain([each]) for each in marked}
            column = f"markout_{horizon_s}s"
            frame[column] = [gains.get((fill.trade, fill.order)) for fill in record.fills]
            frame[column] = frame[column].astype("float64" if floats else "object")
        return frame

    def positions(self, name: str | None = None) -> Any:
        return self._frame([_Position(*each) for each in self._record(name).positions], _Position)

    def profit(self, name: str | None = None, *, floats: bool = False) -> Any:
        rows = [_Profit(time, money_from_units(units)) for time, units in self._record(name).profit]
        return self._frame(rows, _Profit, floats)

    def statements(self, name: str | None = None, *, floats: bool = False) -> Any:
        return self._frame(self._record(name).statements, Statement, floats)

    def trades(self, symbol: str = "", *, floats: bool = False) -> Any:
        """Everyone's."""
        return self._frame([t for t in self._trades if symbol in ("", t.symbol)], Trade, floats)

    def candles(self, symbol: str = "", seconds: int = 60, *, floats: bool = False) -> Any:
        """An interval without a trade has no row."""
        if seconds < 1:
            raise ValueError(f"seconds must be 1 or more, not {seconds}")
        return self._frame(list(self._candles(symbol, int(seconds) * SECOND)), _Candle, floats)

    def report(self, path: str | PathLike[str]) -> None:
        """Writes one HTML file with the table and the plots, which needs nothing else."""
        page = report.as_page(self._heading(), self._table(), self._charts())
        Path(path).write_text(page, "utf-8")

    def plot(self, path: str | PathLike[str]) -> None:
        """Writes the plots alone, as SVG."""
        Path(path).write_text(self._charts(), "utf-8")

    def _each(self, figure: Callable[[Record], _T]) -> dict[str, _T]:
        return {name: figure(record) for name, record in self._records.items()}

    def _record(self, name: str | None) -> Record:
        if name is None and len(self._records) == 1:
            [name] = self._records
        if name is None or name not in self._records:
            raise KeyError(f"name one of the strategies: {', '.join(self._records)}")
        return self._records[name]

    def _frame(self, rows: list[Any], kind: type, floats: bool = False) -> Any:
        frame = to_frame(rows, kind, floats=floats)
        frame["time"] = frame["time"].dt.tz_convert(self._zone)
        return frame.set_index("time")

    def _candles(self, symbol: str, width: int) -> Iterator[_Candle]:
        def place(trade: Trade) -> tuple[int, str]:
            return trade.time - trade.time % width, trade.symbol

        chosen = [trade for trade in self._trades if symbol in ("", trade.symbol)]
        for (time, name), group in groupby(sorted(chosen, key=place), place):
            trades = list(group)
            prices = [trade.price_units for trade in trades]
            four = map(price_from_units, (prices[0], max(prices), min(prices), prices[-1]))
            yield _Candle._make((time, name, *four, sum(trade.qty for trade in trades)))

    def _heading(self) -> str:
        start, end = (charts.local(each, self._zone) for each in self._span)
        return (
            f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} ({self._zone}), seed {self.seed}, "
            f"{self.requests:,} requests"
        )

    def _table(self) -> list[list[str]]:
        markouts = self.markouts
        rows: list[tuple[str, Mapping[str, object], str]] = [
            (f"Profit after fees, {self.currency}", self.pnl, ","),
            ("Fees", self.fees, ","),
            ("Largest drawdown", self.drawdown, ","),
            ("Fills", self.fill_count, ","),
            ("Contracts", self.volume, ","),
            ("As maker", self.maker_share, ".0%"),
        ]
        for horizon_s in HORIZONS_S:
            gains = {name: each[horizon_s] for name, each in markouts.items()}
            rows.append((f"Gain a contract, {horizon_s} s on", gains, "+,"))
        return [["", *self._records]] + [
            [title, *("-" if each is None else format(each, spec) for each in figures.values())]
            for title, figures, spec in rows
        ]

    def _charts(self) -> str:
        return charts.draw(self._records, self._trades, self._span, self._zone)


def _mean_gain(marked: list[tuple[int, int, int, int]]) -> Decimal | None:
    if not marked:
        return None
    contracts, gain = sum(each[2] for each in marked), sum(each[3] for each in marked)
    return money_from_units(round_half_up(Fraction(gain, contracts * GAIN_SCALE)))
