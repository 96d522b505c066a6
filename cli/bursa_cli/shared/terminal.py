"""Printing that keeps users' text as text."""


def say(text: str) -> None:
    print(visible(text))


def visible(text: str) -> str:
    """Spells out what a terminal would obey or hide, such as a change of writing direction."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def print_columns(columns: list[tuple[list[str], bool]]) -> None:
    """Each column is its cells, and whether they align right. Rows keep their full width, since
    a figure that is cut short or folded would mislead."""
    from rich.cells import cell_len

    padded = []
    for cells, right in columns:
        width = max(map(cell_len, cells))
        gaps = [(cell, " " * (width - cell_len(cell))) for cell in cells]
        padded.append([gap + cell if right else cell + gap for cell, gap in gaps])
    for line in zip(*padded, strict=True):
        print("  ".join(line).rstrip())
