"""Draws a backtest's plots as one SVG image: profit, and each traded series' price and positions.

The SVG is written directly, so that a report needs no plotting library. It is laid out for a given
width in pixels, so that its text keeps its size on a narrow screen.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from colorsys import hls_to_rgb
from html import escape
from itertools import count, groupby
from math import ceil, floor, log10
from typing import Final, NamedTuple

from bursa_protocol import Filled, Side, Trade
from bursa_protocol.candles import LocalTradingDays
from bursa_protocol.units import MONEY_SCALE
from bursa_sim.backtesting.strategy_record import StrategyRecord
from bursa_sim.backtesting.time_axis import TimeAxis

FULL_WIDTH: Final = 900
_FONT_SIZE: Final = 13
_CHAR_WIDTH: Final = 8
_LINE_HEIGHT: Final = 20
_RIGHT_MARGIN: Final = 20
_TIME_LABEL_WIDTH: Final = 75
_PRICE_HEIGHT: Final = 170
_POSITION_HEIGHT: Final = 80
_MAX_SERIES: Final = 24
_COLOURS: Final = ("#1f6feb", "#d97706", "#7c3aed", "#0f766e", "#be185d", "#57534e")
_TEXT_COLOUR: Final = "#52606d"
_TITLE_STYLE: Final = 'font-weight="600" fill="#1f2933"'
# A buy is a solid triangle that points up, and a sell is a hollow one that points down.
_MARKERS: Final = {Side.BUY: ("m0 -4l4 7h-8z", None), Side.SELL: ("m0 4l4 -7h-8z", "white")}
# A strategy gets at most one marker of each side in a cell of about this many pixels.
_MARKER_CELL: Final = 14


class _Points(NamedTuple):
    """Values in order of time, and the place of each on the time axis, from 0 to 1."""

    places: list[float]
    values: list[float]


def _points(axis: TimeAxis, timed_values: Iterable[tuple[int, float]]) -> _Points:
    points = _Points([], [])
    for time, value in timed_values:
        points.places.append(axis.fraction(time))
        points.values.append(value)
    return points


def _prices(axis: TimeAxis, trades: Iterable[Trade | Filled]) -> _Points:
    return _points(axis, ((each.time, each.price_units / each.scale.one) for each in trades))


class _Plot:
    """The data of one plot: its lines and its fills by colour, and the levels of its y axis."""

    def __init__(
        self,
        title: str,
        height: int,
        lines: Mapping[str, _Points],
        fills: Mapping[str, Mapping[Side, _Points]] | None = None,
        min_step: float = 0,
    ) -> None:
        self.title = title
        self.height = height
        self.lines = lines
        self.fills = fills or {}
        markers = [points for by_side in self.fills.values() for points in by_side.values()]
        values = [value for points in [*lines.values(), *markers] for value in points.values]
        low, high = min(values, default=0), max(values, default=0)
        rough = max((high - low or abs(high) / 10 or 4) / (height // 40), min_step)
        unit = 10.0 ** floor(log10(rough))
        step = next(factor * unit for factor in (1, 2, 5, 10) if factor * unit >= rough)
        first = floor(low / step)
        levels = [index * step for index in range(first, max(ceil(high / step), first + 1) + 1)]
        self.low, self.high = levels[0], levels[-1]
        self.labels = {level: f"{level:,.{max(-floor(log10(step)), 0)}f}" for level in levels}


class Charts:
    """A run's plots, which can be drawn at any width."""

    def __init__(
        self,
        records: Mapping[str, StrategyRecord],
        trades: list[Trade],
        span: tuple[int, int],
        days: LocalTradingDays,
    ) -> None:
        self._axis = axis = TimeAxis(trades, span, days)
        self._colours = dict(zip(records, _colours(), strict=False))
        by_colour = {self._colours[name]: record for name, record in records.items()}
        profits = {
            colour: _points(axis, ((time, units / MONEY_SCALE) for time, units in record.profit))
            for colour, record in by_colour.items()
        }
        self._plots = [_Plot("Profit after fees", _PRICE_HEIGHT, profits)]
        filled = Counter(fill.symbol for record in records.values() for fill in record.fills)
        chosen = filled.most_common(_MAX_SERIES) or Counter(t.symbol for t in trades).most_common(1)
        self._omitted = max(len(filled) - _MAX_SERIES, 0)
        for symbol, _ in chosen:
            prices = _prices(axis, (trade for trade in trades if trade.symbol == symbol))
            self._plots += _series_plots(axis, symbol, prices, by_colour, span[0])

    def draw(self, width: int = FULL_WIDTH) -> str:
        """Returns the SVG text."""
        longest = max(len(label) for plot in self._plots for label in plot.labels.values())
        canvas = _Canvas(width, _CHAR_WIDTH * longest + 10, self._axis)
        canvas.legend(self._colours)
        for plot in self._plots:
            canvas.plot(plot)
        if self._omitted:
            canvas.heading(f"{self._omitted} more series are not shown", "")
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {canvas.bottom + 8}" '
            f'role="img" font-family="system-ui, sans-serif" font-size="{_FONT_SIZE}" '
            f'fill="{_TEXT_COLOUR}"><rect width="100%" height="100%" fill="white"/>'
            f"{''.join(canvas.parts)}</svg>\n"
        )


def _colours() -> Iterator[str]:
    yield from _COLOURS
    # Steps of the golden ratio keep the further hues apart.
    for index in count():
        parts = hls_to_rgb(index * 0.618034 % 1, 0.38, 0.75)
        yield "#" + bytes(round(255 * part) for part in parts).hex()


def _series_plots(
    axis: TimeAxis,
    symbol: str,
    prices: _Points,
    by_colour: Mapping[str, StrategyRecord],
    start: int,
) -> list[_Plot]:
    """Returns the plot of a series' price with the fills, and that of any positions in it."""
    fills = {
        colour: own
        for colour, record in by_colour.items()
        if (own := [fill for fill in record.fills if fill.symbol == symbol])
    }
    if not fills:
        return [_Plot(symbol, _PRICE_HEIGHT, {"#9aa5b1": prices})]
    sides = Counter(fill.side for own in fills.values() for fill in own)
    title = f"{symbol}: buys {sides[Side.BUY]:,}, sells {sides[Side.SELL]:,}"
    positions = {
        colour: _points(
            axis, [(start, 0), *((t, net) for t, held, net in record.positions if held == symbol)]
        )
        for colour, record in by_colour.items()
        if colour in fills
    }
    markers = {
        colour: {side: _prices(axis, (f for f in own if f.side is side)) for side in _MARKERS}
        for colour, own in fills.items()
    }
    return [
        _Plot(title, _PRICE_HEIGHT, {"#9aa5b1": prices}, markers),
        _Plot(f"Position in {symbol}", _POSITION_HEIGHT, positions, min_step=1),
    ]


class _Canvas:
    """Collects SVG elements in `parts`. Each call draws below `bottom`, and moves it down."""

    def __init__(self, width: int, left: int, axis: TimeAxis) -> None:
        self.parts: list[str] = []
        self.bottom = 0
        self._left = left
        self._right = width - _RIGHT_MARGIN
        self._axis = axis

    def legend(self, colours: Mapping[str, str]) -> None:
        """Draws the two markers and the strategies' names, on as many lines as they need."""
        self.bottom += _LINE_HEIGHT
        x = 0
        for side in _MARKERS:
            self._markers([(x + 5, self.bottom - 4)], side, _TEXT_COLOUR)
            self._text(x + 14, self.bottom, str(side))
            x += 56
        for name, colour in colours.items():
            if x and x + _CHAR_WIDTH * len(name) > self._right:
                x, self.bottom = 0, self.bottom + _LINE_HEIGHT
            self._text(x, self.bottom, name, f'font-weight="600" fill="{colour}"')
            x += _CHAR_WIDTH * (len(name) + 3)

    def heading(self, text: str, style: str) -> None:
        self.bottom += _LINE_HEIGHT + 10
        self._text(0, self.bottom, text, style)

    def plot(self, plot: _Plot) -> None:
        self.heading(plot.title, _TITLE_STYLE)
        self.bottom += 16 + plot.height
        for level, label in plot.labels.items():
            y, shade = self._y(plot, level), "#9aa5b1" if level == 0 else "#e4e7eb"
            self.parts.append(f'<path d="M{self._left} {y}H{self._right}" stroke="{shade}"/>')
            self._text(self._left - 8, y + 4, label, 'text-anchor="end"')
        for colour, points in plot.lines.items():
            # When two spread orders fill each other, the feed shows no trade in the legs.
            if points.values:
                self._line(plot, points, colour)
        self._fills(plot)
        self.bottom += _LINE_HEIGHT
        length = self._right - self._left
        for fraction, label in self._axis.labels(length / _TIME_LABEL_WIDTH):
            x = min(self._left + length * fraction, self._right + _RIGHT_MARGIN - 4 * len(label))
            self._text(x, self.bottom, label, 'text-anchor="middle"')

    def _xs(self, points: _Points) -> list[int]:
        left, length = self._left, self._right - self._left
        return [round(left + length * place) for place in points.places]

    def _y(self, plot: _Plot, value: float) -> float:
        return round(self.bottom - plot.height * (value - plot.low) / (plot.high - plot.low), 1)

    def _line(self, plot: _Plot, points: _Points, colour: str) -> None:
        """Draws a step line. Each pixel column shows its highest, lowest and last value."""
        moves: list[str] = []
        xs, end = self._xs(points), 0
        while end < len(xs):
            x, start = xs[end], end
            end = bisect_right(xs, x, start)
            values = points.values[start:end]
            moves.append(f"H{x}" if moves else f"M{x} {self._y(plot, values[0])}")
            path = groupby(self._y(plot, v) for v in (max(values), min(values), values[-1]))
            moves += [f"V{height}" for height, _ in path]
        self.parts.append(
            f'<path d="{"".join(moves)}H{self._right}" fill="none" stroke="{colour}"/>'
        )

    def _fills(self, plot: _Plot) -> None:
        """Draws the fills. One is left out only if a marker of the same kind is next to it."""
        width = _MARKER_CELL * min(len(plot.fills), 3)
        for index, (colour, by_side) in enumerate(plot.fills.items()):
            # Each strategy's cells are shifted, so that busy strategies do not cover each other.
            shift = index * _MARKER_CELL
            for side, points in by_side.items():
                ys = [self._y(plot, price) for price in points.values]
                places = zip(self._xs(points), ys, strict=True)
                cells = {((x + shift) // width, y // _MARKER_CELL): (x, y) for x, y in places}
                self._markers(list(cells.values()), side, colour)

    def _markers(self, places: Sequence[tuple[int, float]], side: Side, colour: str) -> None:
        shape, fill = _MARKERS[side]
        if path := "".join(f"M{x} {y}{shape}" for x, y in places):
            self.parts.append(
                f'<path class="{side}" d="{path}" stroke="{colour}" fill="{fill or colour}" '
                f'fill-opacity="{0.3 if fill else 0.8}"/>'
            )

    def _text(self, x: float, y: float, text: str, attributes: str = "") -> None:
        self.parts.append(f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(text)}</text>')
