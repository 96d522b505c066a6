"""Formats a backtest's results as text or HTML. A table's first row names the strategies."""

from collections.abc import Sequence
from html import escape
from typing import Final

_STYLE: Final = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; max-width: 920px; margin: 2em auto; }
h1 { font-size: 1.4em; margin-bottom: 0; }
p { color: #52606d; }
table { border-collapse: collapse; margin: 1em 0 2em; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 14px; border-bottom: 1px solid #e4e7eb; text-align: right; }
th:first-child { text-align: left; font-weight: normal; padding-left: 0; }
svg { width: 100%; height: auto; }
"""
_NOTE: Final = (
    "The gain after a fill (its markout) is measured from the fill price to the mid price, before "
    "fees. If it falls as time passes, the counterparties were better informed."
)


def as_text(heading: str, table: list[list[str]], notes: Sequence[str]) -> str:
    """Returns the heading, the table and the notes as aligned plain text."""
    rows = [[cell if cell.isprintable() else ascii(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([heading, *lines, *notes])


def as_fragment(heading: str, table: list[list[str]], notes: Sequence[str], plots: str) -> str:
    """Returns the heading, the table, the notes and the SVG plots as HTML for a notebook."""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in table[0])
    body = "".join(
        f"<tr><th>{escape(title)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for title, *cells in table[1:]
    )
    paragraphs = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<p>{escape(heading)}</p><table><tr>{head}</tr>{body}</table>{paragraphs}{plots}"


def as_page(heading: str, table: list[list[str]], notes: Sequence[str], plots: str) -> str:
    """Returns a complete HTML page that needs no other file."""
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
        f"<title>Backtest</title><style>{_STYLE}</style><h1>Backtest</h1>"
        f"{as_fragment(heading, table, notes, plots)}<p>{_NOTE}</p></html>\n"
    )
