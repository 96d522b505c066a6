"""Prints text that may come from users, without letting it control the terminal."""


def print_escaped(text: str) -> None:
    """Prints a line with its unprintable characters escaped."""
    print(escape_unprintable(text))


def escape_unprintable(text: str) -> str:
    """Escapes the characters that a terminal would obey or hide.

    Examples are control codes, and marks that change the direction of writing.
    """
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def print_columns(columns: list[tuple[list[str], bool]]) -> None:
    """Prints a table. Each column is a list of cells, and whether they are aligned right.

    Rows are never truncated or wrapped, because part of a number would mislead the reader.
    """
    from rich.cells import cell_len

    padded = []
    for cells, aligns_right in columns:
        width = max(map(cell_len, cells))
        gaps = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        padded.append([gap + cell if aligns_right else cell + gap for cell, gap in gaps])
    for line in zip(*padded, strict=True):
        print("  ".join(line).rstrip())
