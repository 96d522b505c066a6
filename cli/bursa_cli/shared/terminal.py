"""Prints text that may come from users, without letting it control the terminal."""

import shutil
import sys
import textwrap
from itertools import zip_longest
from typing import Final

_GAP: Final = "  "
_NAMES_LISTED: Final = 10

# A column's cells, of which the first is the heading, and whether they are aligned right.
Column = tuple[list[str], bool]


def print_escaped(text: str) -> None:
    """Prints a line with its unprintable characters escaped."""
    print(escape_unprintable(text))


def print_note(text: str) -> None:
    """Prints a remark to standard error, so that it stays out of the command's result."""
    print(f"bursa: {escape_unprintable(text)}", file=sys.stderr)


def escape_unprintable(text: str) -> str:
    """Escapes the characters that a terminal would obey or hide.

    Examples are control codes, and marks that change the direction of writing.
    """
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def some_of(names: list[str]) -> str:
    """Joins the first few names, and says how many more there are."""
    more = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def print_columns(columns: list[Column], keys: int = 1) -> None:
    """Prints a table, whose cells may have several lines.

    If the terminal is too narrow, the table is printed in parts, each of which repeats the first
    `keys` columns. Only text is wrapped, because part of a number would mislead the reader.
    """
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


def _wrapped(column: Column, width: int) -> Column:
    cells, aligns_right = column
    if aligns_right or _width([column]) <= width:
        return column
    return ["\n".join(textwrap.wrap(cell, max(width, 1))) for cell in cells], False


def _width(columns: list[Column]) -> int:
    from rich.cells import cell_len

    widths = [max(map(cell_len, "\n".join(cells).split("\n"))) for cells, _ in columns]
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _print_part(columns: list[Column]) -> None:
    from rich.cells import cell_len

    layout = [(_width([column]), column[1]) for column in columns]
    for row in zip(*(cells for cells, _ in columns), strict=True):
        for line in zip_longest(*(cell.split("\n") for cell in row), fillvalue=""):
            padded = []
            for text, (width, aligns_right) in zip(line, layout, strict=True):
                gap = " " * (width - cell_len(text))
                padded.append(gap + text if aligns_right else text + gap)
            print(_GAP.join(padded).rstrip())
