"""A backtest's plots, as one SVG picture: profit, the busiest series' price, and positions in it.

They are written by hand, so that a report needs no extra. Nights and weekends are cut out.
"""

import datetime as dt
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from itertools import cycle, groupby, pairwise
from math import ceil, floor, log10
from typing import Final
from zoneinfo import ZoneInfo

from bursa_protocol import Side, Trade
from bursa_protocol.message import to_datetime
from bursa_sim.backtesting.event_queue import SECOND
from bursa_sim.backtesting.record import Record

_WIDTH: Final = 900
_LEFT: Final = 70
_RIGHT: Final = 880
_PANEL: Final = 150
_ABOVE_PANEL: Final = 40
_COLOURS: Final = ("#1f6feb", "#d97706", "#7c3aed", "#0f766e", "#be185d", "#57534e")
_SIDES: Final = {Side.BUY: "#15803d", Side.SELL: "#dc2626"}
_MAX_FILLS: Final = 600
_LONGEST_GAP: Final = 3600 * SECOND
_STEPS_S: Final = (1, 5, 15, 60, 300, 900, 1800, 3600, 7200)

Points = Sequence[tuple[int, float]]


def local(instant: int, zone: str) -> dt.datetime:
    return to_datetime(instant).astimezone(ZoneInfo(zone))


class _Times:
    """Puts an instant on the page, leaving out each long gap between trades."""

    def __init__(self, trades: list[Trade], span: tuple[int, int]) -> None:
        instants = [span[0], *(trade.time for trade in trades), span[1]]
        gaps = [(a, b) for a, b in pairwise(instants) if b - a > _LONGEST_GAP and trades]
        edges = [span[0], *(edge for gap in gaps for edge in gap), span[1]]
        self.stretches = list(zip(edges[::2], edges[1::2], strict=True))
        self._starts = edges[::2]
        self._before = [0]
        for start, end in self.stretches:
            self._before.append(self._before[-1] + end - start)

    def x(self, instant: int) -> float:
        at = max(bisect_right(self._starts, instant) - 1, 0)
        start, end = self.stretches[at]
        passed = self._before[at] + min(instant, end) - start
        return _LEFT + (_RIGHT - _LEFT) * passed / max(self._before[-1], 1)

    def labels(self, zone: str) -> Iterator[tuple[float, str]]:
        step_s = next((each for each in _STEPS_S if self._before[-1] <= 9 * each * SECOND), None)
        shown_at = float("-inf")
        for start, end in self.stretches:
            step = (step_s or 86_400) * SECOND
            marks = range(start + -start % step, end + 1, step)
            for instant in marks if step_s else [start, *marks][: 1 + (end - start) // step]:
                if self.x(instant) - shown_at > 60:
                    shown_at = self.x(instant)
                    form = "%d %b" if not step_s else "%H:%M" if step_s >= 60 else "%H:%M:%S"
                    yield shown_at, format(local(instant, zone), form)


class _Panel:
    def __init__(self, place: int, title: str, times: _Times, values: list[float]) -> None:
        self.top = _ABOVE_PANEL + place * (_PANEL + _ABOVE_PANEL)
        self._times = times
        low, high = min(values), max(values)
        rough = (high - low or abs(high) / 10 or 4) / 4
        unit = 10.0 ** floor(log10(rough))
        step = next(each * unit for each in (1, 2, 5, 10) if each * unit >= rough)
        first = floor(low / step)
        last = max(ceil(high / step), first + 1)
        self._low, self._high = first * step, last * step
        self.parts = [_text(_LEFT, self.top - 12, title, 'font-weight="600" fill="#1f2933"')]
        for level in (each * step for each in range(first, last + 1)):
            y = self.y(level)
            shade = "#9aa5b1" if level == 0 else "#e4e7eb"
            self.parts.append(f'<path d="M{_LEFT} {y:.1f}H{_RIGHT}" stroke="{shade}"/>')
            label = f"{level:,.{max(-floor(log10(step)), 0)}f}"
            self.parts.append(_text(_LEFT - 8, y + 4, label, 'text-anchor="end"'))

    def y(self, value: float) -> float:
        return self.top + _PANEL * (self._high - value) / (self._high - self._low)

    def line(self, points: Points, colour: str) -> None:
        """In steps. A column of the page gets its highest, lowest and last value."""
        moves: list[str] = []
        for x, group in groupby(points, lambda point: round(self._times.x(point[0]))):
            heights = [round(self.y(value), 1) for _, value in group]
            moves.append(f"H{x}" if moves else f"M{x} {heights[0]}")
            path = groupby((min(heights), max(heights), heights[-1]))
            moves += [f"V{height}" for height, _ in path]
        self.parts.append(f'<path d="{"".join(moves)}H{_RIGHT}" fill="none" stroke="{colour}"/>')

    def dot(self, instant: int, value: float, colour: str) -> None:
        x, y = self._times.x(instant), self.y(value)
        self.parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2" fill="{colour}"/>')


def draw(
    records: Mapping[str, Record], trades: list[Trade], span: tuple[int, int], zone: str
) -> str:
    times = _Times(trades, span)
    colours = dict(zip(records, cycle(_COLOURS)))
    profits = {name: [(t, units / 100) for t, units in r.profit] for name, r in records.items()}
    panels = [_lines(0, "Profit after fees", times, profits, colours)]
    traded = Counter(fill.symbol for record in records.values() for fill in record.fills)
    for symbol, _ in (traded or Counter(trade.symbol for trade in trades)).most_common(1):
        panels.append(_prices(symbol, times, trades, records))
        positions = {
            name: [(span[0], 0), *((t, net) for t, each, net in r.positions if each == symbol)]
            for name, r in records.items()
        }
        panels.append(_lines(2, f"Position in {symbol}", times, positions, colours))
    bottom = panels[-1].top + _PANEL
    parts = [part for panel in panels for part in panel.parts]
    parts += [_text(x, bottom + 20, text, 'text-anchor="middle"') for x, text in times.labels(zone)]
    names = "".join(f'<tspan dx="14" fill="{c}">{escape(n)}</tspan>' for n, c in colours.items())
    parts.append(
        f'<text x="{_RIGHT - 14}" y="28" text-anchor="end" font-weight="600">{names}</text>'
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 32}" role="img" '
        'font-family="system-ui, sans-serif" font-size="13" fill="#52606d">'
        f'<rect width="100%" height="100%" fill="white"/>{"".join(parts)}</svg>\n'
    )


def _lines(
    place: int, title: str, times: _Times, lines: Mapping[str, Points], colours: dict[str, str]
) -> _Panel:
    panel = _Panel(
        place, title, times, [0, *(value for each in lines.values() for _, value in each)]
    )
    for name, points in lines.items():
        panel.line(points, colours[name])
    return panel


def _prices(
    symbol: str, times: _Times, trades: list[Trade], records: Mapping[str, Record]
) -> _Panel:
    prices = [
        (trade.time, trade.price_units / 10_000) for trade in trades if trade.symbol == symbol
    ]
    fills = [fill for record in records.values() for fill in record.fills if fill.symbol == symbol]
    every = ceil(len(fills) / _MAX_FILLS) or 1
    title = f"{symbol}, with buys in green and sells in red" if fills else symbol
    title += f" (one in {every})" if every > 1 else ""
    # Two spread orders fill each other without a trade on the legs' tapes.
    prices = prices or [(fill.time, fill.price_units / 10_000) for fill in fills]
    filled = [fill.price_units / 10_000 for fill in fills]
    panel = _Panel(1, title, times, [*filled, *(price for _, price in prices)])
    panel.line(prices, "#9aa5b1")
    for fill in fills[::every]:
        panel.dot(fill.time, fill.price_units / 10_000, _SIDES[fill.side])
    return panel


def _text(x: float, y: float, text: str, attributes: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{escape(text)}</text>'
