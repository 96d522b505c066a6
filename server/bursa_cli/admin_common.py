"""What the `bursa admin` commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from bursa_client.admin import Admin

Symbol = Annotated[str, typer.Argument(metavar="SYMBOL", help="A series, as TEL08JUN.")]
Key = Annotated[
    str | None,
    typer.Option(help="Any label. The action is applied once, however often it is sent with it."),
]


def server(context: typer.Context) -> "Admin":
    from bursa_client.admin import Admin

    return Admin(context.obj)


def act(context: typer.Context, confirmation: str, do: str, **fields: object) -> bool:
    """Sends one action, without the fields that were not given. True if it was applied."""
    given = {name: value for name, value in fields.items() if value is not None}
    applied = bool(server(context).send({"do": do, **given})["applied"])
    say(confirmation if applied else "Nothing changed: this was already applied under that key.")
    return applied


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
