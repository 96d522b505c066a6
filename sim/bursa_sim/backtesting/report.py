"""Formats a backtest's results as text or HTML."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Final, NamedTuple

from bursa_sim.backtesting.charts import FULL_WIDTH, Charts

# A page holds its plots at each of these widths, and the style shows the one that fits the screen.
_PLOT_WIDTHS: Final = {"wide": FULL_WIDTH, "medium": 560, "narrow": 340}
_STYLE: Final = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; max-width: 900px; margin: 2em auto;
  padding: 0 12px; }
h1 { font-size: 1.4em; margin-bottom: 0; }
p { color: #52606d; }
.warning { color: #7c2d12; background: #fff7ed; padding: 6px 10px; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin: 0 0 1em; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 0 3px 24px; border-bottom: 1px solid #e4e7eb; text-align: right; }
th:first-child { text-align: left; font-weight: normal; padding-left: 0; white-space: pre-wrap; }
svg { width: 100%; height: auto; }
.medium, .narrow { display: none; }
@media (max-width: 820px) { .wide { display: none; } .medium { display: block; } }
@media (max-width: 520px) { .medium { display: none; } .narrow { display: block; }
  body { font-size: 14px; } th, td { padding-left: 10px; } th:first-child { min-width: 9em; } }
"""
_NOTE: Final = (
    "The gain after a fill (its markout) is measured from the fill price to the mid price, before "
    "fees. If it falls as time passes, the counterparties were better informed. Where fills are "
    "close together, the plots show one marker for each strategy and side."
)

# A row's title, its value for each strategy, and the format of those values.
TableRow = tuple[str, Mapping[str, object], str]


class ReportSection(NamedTuple):
    """A heading and a table with a column for each of `names`, followed by remarks."""

    heading: str
    names: Sequence[str]
    rows: Sequence[TableRow]
    warnings: Sequence[str]
    notes: Sequence[str]

    def as_text(self) -> str:
        rows = [[c if c.isprintable() else ascii(c) for c in row] for row in self._cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([self.heading, *lines, *warnings, *self.notes])

    def as_html(self) -> str:
        names, *rows = [list(map(escape, row)) for row in self._cells()]
        table = "<tr>" + "".join(f"<th>{name}</th>" for name in names) + "</tr>"
        for title, *cells in rows:
            table += f"<tr><th>{title}</th>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
        return "".join(
            [
                f'<p>{escape(self.heading)}</p><div class="table"><table>{table}</table></div>',
                *(f'<p class="warning">Warning: {escape(text)}</p>' for text in self.warnings),
                *(f"<p>{escape(note)}</p>" for note in self.notes),
            ]
        )

    def _cells(self) -> list[list[str]]:
        return [["", *self.names]] + [
            [title, *("-" if value is None else format(value, spec) for value in values.values())]
            for title, values, spec in self.rows
        ]


def plots_for_page(charts: Charts) -> str:
    return "".join(
        f'<div class="{name}">{charts.draw(width)}</div>' for name, width in _PLOT_WIDTHS.items()
    )


def as_page(parts: Iterable[str]) -> str:
    """Joins pieces of HTML into a complete page that needs no other file."""
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<title>Backtest</title><style>{_STYLE}</style><h1>Backtest</h1>"
        f"{''.join(parts)}<p>{_NOTE}</p></html>\n"
    )
