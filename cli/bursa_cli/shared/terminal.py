"""Prints text that may come from users, without letting it control the terminal."""

import sys
from typing import Final

_NAMES_LISTED: Final = 10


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
