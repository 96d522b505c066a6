"""The command `bursa admin DIR stream-index`."""

from typing import Annotated

import typer

from bursa_cli.admin.calls import admin_client

app = typer.Typer()


@app.command()
def stream_index(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(metavar="[FILE]", help="A file or a named pipe, or - for standard input."),
    ] = "-",
    root: Annotated[
        str | None,
        typer.Option("--root", metavar="ROOT", help="The product of lines that have only a price."),
    ] = None,
    max_move: Annotated[
        float,
        typer.Option(
            metavar="PERCENT",
            help="Hold back a price that is further than this from the last one, until the next "
            "price confirms it.",
        ),
    ] = 1,
) -> None:
    """Send index prices as they arrive, until the input ends.

    Each line is a product's root and its price, as in `BTC 60000.5` or `BTC,60000.5`, or a JSON
    object with `root` and `price`. A bad line is reported and skipped. If the server stops, the
    command keeps each product's latest price, and sends it when the server is back.

    The exit status is 1 if a line was skipped, or if a product's last price was not applied.
    """
    from fractions import Fraction

    from bursa_cli.admin.index_sender import IndexSender

    if not 0 < max_move < 1e9:
        raise typer.BadParameter("--max-move must be a number above 0")
    sender = IndexSender(admin_client(context), root, Fraction(str(max_move)) / 100)
    is_complete = sender.stream(file)
    print(f"Index prices applied: {sender.applied:,}. Held back: {sender.held_back:,}.")
    if not is_complete:
        raise typer.Exit(1)
