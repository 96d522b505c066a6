"""Writes Markdown that reads the same on a git host and on the built site."""

from collections.abc import Iterable, Sequence


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"

    return "\n".join([line(headings), "|---" * len(headings) + "|", *map(line, rows)])


def blocks(parts: Iterable[str]) -> str:
    """Joins headings, paragraphs and tables, leaving out the empty ones."""
    return "\n\n".join(filter(None, parts))


def one_of(choices: Iterable[str]) -> str:
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last


def bounds(lowest: float | None, highest: float | None) -> str:
    """Describes a range. An upper bound of a billion or more only guards against overflow."""
    if highest is None or highest >= 10**9:
        return "" if lowest is None else f"{lowest:,} or more"
    return f"up to {highest:,}" if lowest is None else f"{lowest:,} to {highest:,}"
