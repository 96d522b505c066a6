"""Draws a backtest's plots as one SVG image: profit, and one series' price and positions.

The series is the one in which the strategies had the most fills. The SVG is written directly, so
that a report needs no plotting library. Nights and weekends are left out of the time axis.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import cycle, groupby, pairwise
from math import ceil, floor, log10
from typing import Final

from bursa_protocol import Side, Trade
from bursa_protocol.message import SECOND
from bursa_protocol.units import MONEY_SCALE
from bursa_sim.backtesting.strategy_record import StrategyRecord
from bursa_sim.times import to_local

_WIDTH: Final = 900
_LEFT: Final = 70
_RIGHT: Final = 880
# The margin holds a label of this many characters at the usual font size of 13.
_LABEL_CHARS: Final = 8
_LABEL_ROOM: Final = 13 * _LABEL_CHARS
_PANEL_HEIGHT: Final = 150
_PANEL_MARGIN: Final = 40
_COLOURS: Final = ("#1f6feb", "#d97706", "#7c3aed", "#0f766e", "#be185d", "#57534e")
_SIDE_COLOURS: Final = {Side.BUY: "#15803d", Side.SELL: "#dc2626"}
_MAX_FILLS: Final = 600
_MAX_GAP: Final = 3600 * SECOND
_LABEL_STEPS_S: Final = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200)

Points = Sequence[tuple[int, float]]


class _TimeAxis:
    """Maps times to x coordinates, leaving out each long gap between trades."""

    def __init__(self, trades: list[Trade], span: tuple[int, int]) -> None:
        instants = [span[0], *(trade.time for trade in trades), span[1]]
        gaps = [(a, b) for a, b in pairwise(instants) if b - a > _MAX_GAP and trades]
        edges = [span[0], *(edge for gap in gaps for edge in gap), span[1]]
        self.ranges = list(zip(edges[::2], edges[1::2], strict=True))
        self._starts = edges[::2]
        # The time on the axis before each range. The last entry is the length of the whole axis.
        self._offsets = [0]
        for start, end in self.ranges:
            self._offsets.append(self._offsets[-1] + end - start)

    def x(self, instant: int) -> float:
        index = max(bisect_right(self._starts, instant) - 1, 0)
        start, end = self.ranges[index]
        elapsed = self._offsets[index] + min(instant, end) - start
        return _LEFT + (_RIGHT - _LEFT) * elapsed / max(self._offsets[-1], 1)

    def labels(self, zone: str) -> Iterator[tuple[float, str]]:
        """Yields the x coordinate and the text of each label on the axis."""
        step_s = next((s for s in _LABEL_STEPS_S if self._offsets[-1] <= 9 * s * SECOND), None)
        shown_at = float("-inf")
        for start, end in self.ranges:
            step = (step_s or 86_400) * SECOND
            marks = range(start + -start % step, end + 1, step)
            for instant in marks if step_s else [start, *marks][: 1 + (end - start) // step]:
                if self.x(instant) - shown_at > 60:
                    shown_at = self.x(instant)
                    form = "%d %b" if not step_s else "%H:%M" if step_s >= 60 else "%H:%M:%S"
                    yield shown_at, format(to_local(instant, zone), form)


class _ChartPanel:
    """One plot, whose y axis covers `values`. Its SVG elements collect in `parts`."""

    def __init__(self, row: int, title: str, axis: _TimeAxis, values: list[float]) -> None:
        self.top = _PANEL_MARGIN + row * (_PANEL_HEIGHT + _PANEL_MARGIN)
        self._axis = axis
        low, high = min(values), max(values)
        rough = (high - low or abs(high) / 10 or 4) / 4
        unit = 10.0 ** floor(log10(rough))
        step = next(factor * unit for factor in (1, 2, 5, 10) if factor * unit >= rough)
        first = floor(low / step)
        last = max(ceil(high / step), first + 1)
        self._low, self._high = first * step, last * step
        self.parts = [_text(_LEFT, self.top - 12, title, 'font-weight="600" fill="#1f2933"')]
        for level in (index * step for index in range(first, last + 1)):
            y = self.y(level)
            shade = "#9aa5b1" if level == 0 else "#e4e7eb"
            self.parts.append(f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="{shade}"/>')
            label = f"{level:,.{max(-floor(log10(step)), 0)}f}"
            # A long label, such as a price with eight decimals, shrinks to fit the margin.
            size = f' font-size="{_LABEL_ROOM // len(label)}"' if len(label) > _LABEL_CHARS else ""
            self.parts.append(_text(_LEFT - 8, y + 4, label, f'text-anchor="end"{size}'))

    def y(self, value: float) -> float:
        return self.top + _PANEL_HEIGHT * (self._high - value) / (self._high - self._low)

    def line(self, points: Points, colour: str) -> None:
        """Draws a step line. Each pixel column shows its highest, lowest and last value."""
        moves: list[str] = []
        for x, group in groupby(points, lambda point: round(self._axis.x(point[0]))):
            heights = [round(self.y(value), 1) for _, value in group]
            moves.append(f"H{x}" if moves else f"M{x} {heights[0]}")
            path = groupby((min(heights), max(heights), heights[-1]))
            moves += [f"V{height}" for height, _ in path]
        self.parts.append(f'<path d="{"".join(moves)}H{_RIGHT}" fill="none" stroke="{colour}"/>')

    def dot(self, instant: int, value: float, colour: str) -> None:
        x, y = self._axis.x(instant), self.y(value)
        self.parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2" fill="{colour}"/>')


def draw(
    records: Mapping[str, StrategyRecord], trades: list[Trade], span: tuple[int, int], zone: str
) -> str:
    """Returns the SVG text. `span` is the start and end of the run, and `zone` its time zone."""
    axis = _TimeAxis(trades, span)
    colours = dict(zip(records, cycle(_COLOURS)))
    profits = {
        name: [(t, units / MONEY_SCALE) for t, units in r.profit] for name, r in records.items()
    }
    panels = [_line_panel(0, "Profit after fees", axis, profits, colours)]
    traded = Counter(fill.symbol for record in records.values() for fill in record.fills)
    for symbol, _ in (traded or Counter(trade.symbol for trade in trades)).most_common(1):
        panels.append(_price_panel(symbol, axis, trades, records))
        positions = {
            name: [(span[0], 0), *((t, net) for t, held, net in r.positions if held == symbol)]
            for name, r in records.items()
        }
        panels.append(_line_panel(2, f"Position in {symbol}", axis, positions, colours))
    bottom = panels[-1].top + _PANEL_HEIGHT
    parts = [part for panel in panels for part in panel.parts]
    parts += [_text(x, bottom + 20, text, 'text-anchor="middle"') for x, text in axis.labels(zone)]
    names = "".join(f'<tspan dx="14" fill="{c}">{escape(n)}</tspan>' for n, c in colours.items())
    parts.append(
        f'<text x="{_RIGHT - 14}" y="28" text-anchor="end" font-weight="600">{names}</text>'
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 32}" role="img" '
        'font-family="system-ui, sans-serif" font-size="13" fill="#52606d">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>\n'
    )


def _line_panel(
    row: int, title: str, axis: _TimeAxis, lines: Mapping[str, Points], colours: dict[str, str]
) -> _ChartPanel:
    panel = _ChartPanel(
        row, title, axis, [0, *(value for points in lines.values() for _, value in points)]
    )
    for name, points in lines.items():
        panel.line(points, colours[name])
    return panel


def _price_panel(
    symbol: str, axis: _TimeAxis, trades: list[Trade], records: Mapping[str, StrategyRecord]
) -> _ChartPanel:
    prices = [(trade.time, float(trade.price)) for trade in trades if trade.symbol == symbol]
    fills = [fill for record in records.values() for fill in record.fills if fill.symbol == symbol]
    every = ceil(len(fills) / _MAX_FILLS) or 1
    title = f"{symbol}, with buys in green and sells in red" if fills else symbol
    title += f" (one in {every})" if every > 1 else ""
    # When two spread orders fill each other, the feed shows no trade in the legs.
    prices = prices or [(fill.time, float(fill.price)) for fill in fills]
    filled = [float(fill.price) for fill in fills]
    panel = _ChartPanel(1, title, axis, [*filled, *(price for _, price in prices)])
    panel.line(prices, "#9aa5b1")
    for fill in fills[::every]:
        panel.dot(fill.time, float(fill.price), _SIDE_COLOURS[fill.side])
    return panel


def _text(x: float, y: float, text: str, attributes: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(text)}</text>'
