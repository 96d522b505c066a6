"""Prints the tables of `bursa admin` and `bursa trade`."""

import re
import shutil
import sys
import textwrap
from collections.abc import Mapping
from itertools import zip_longest
from typing import Final

from bursa_cli.shared.terminal import escape_unprintable

_LIST_WIDTH: Final = 32
_NUMBER_OR_NOTHING: Final = re.compile(r"-?[0-9.]*")
_GAP: Final = "  "

# A column's cells, of which the first is the heading, and whether they are aligned right.
_Column = tuple[list[str], bool]


def print_table(values: Mapping[str, list[object]], keys: int = 1) -> None:
    """Prints each list of values as a column under its name. Numbers are aligned right.

    If the terminal is too narrow, the table is printed in parts, each of which repeats the first
    `keys` columns. Only text is wrapped, because part of a number would mislead the reader.
    """
    columns = []
    for name, items in values.items():
        cells = list(map(_format_cell, items))
        columns.append(([name.upper(), *cells], all(map(_NUMBER_OR_NOTHING.fullmatch, cells))))
    # A program that reads the output gets one line for each row, even if it has set COLUMNS.
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    if _width(columns) <= room:
        _print_part(columns)
        return
    first = [_wrapped(column, room // (2 * keys)) for column in columns[:keys]]
    parts = [first]
    for column in columns[keys:]:
        fitted = _wrapped(column, room - _width(first) - len(_GAP))
        if len(parts[-1]) > keys and _width([*parts[-1], fitted]) > room:
            parts.append(first)
        parts[-1] = [*parts[-1], fitted]
    for index, part in enumerate(parts):
        print(end="\n" if index else "")
        _print_part(part)


def _format_cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        lines: list[str] = []
        for item in map(_format_cell, value):
            if lines and len(f"{lines[-1]}, {item}") < _LIST_WIDTH:
                lines[-1] += f", {item}"
            else:
                lines.append(item)
        return ",\n".join(lines)
    return "-" if value is None else escape_unprintable(str(value))


def _wrapped(column: _Column, width: int) -> _Column:
    cells, aligns_right = column
    if aligns_right or _width([column]) <= width:
        return column
    return ["\n".join(textwrap.wrap(cell, max(width, 1))) for cell in cells], False


def _width(columns: list[_Column]) -> int:
    from rich.cells import cell_len

    widths = [max(map(cell_len, "\n".join(cells).split("\n"))) for cells, _ in columns]
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _print_part(columns: list[_Column]) -> None:
    from rich.cells import cell_len

    layout = [(_width([column]), column[1]) for column in columns]
    for row in zip(*(cells for cells, _ in columns), strict=True):
        for line in zip_longest(*(cell.split("\n") for cell in row), fillvalue=""):
            padded = []
            for text, (width, aligns_right) in zip(line, layout, strict=True):
                gap = " " * (width - cell_len(text))
                padded.append(gap + text if aligns_right else text + gap)
            print(_GAP.join(padded).rstrip())
