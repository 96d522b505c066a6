"""`bursa watch`. See watching.md#the-terminal."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import FeedOption, InterfaceOption
from bursa_cli.shared.running import run, until_stopped


def watch(
    directory: Annotated[
        str | None,
        typer.Argument(metavar="[DIR]", help="The directory of an exchange on this machine."),
    ] = None,
    symbol: Annotated[
        str | None,
        typer.Argument(
            metavar="[SYMBOL]", help="Show this series or spread instead of the overview."
        ),
    ] = None,
    feed: FeedOption = None,
    interface: InterfaceOption = None,
) -> None:
    """Show the live market in the terminal.

    If the output goes to a pipe or a file, one plain line is printed for each trade or change.
    """
    from bursa_cli.shared.network import feed_locator
    from bursa_cli.watch import screen, ticker

    # Both arguments are optional, so a single one may be the symbol.
    if directory and not symbol and (feed or _is_symbol(directory)):
        directory, symbol = None, directory
    locate = feed_locator(Path(directory) if directory else None, feed)
    show = screen.show if sys.stdout.isatty() else ticker.show
    run(until_stopped(show(locate, (symbol or "").upper(), interface)))


def _is_symbol(argument: str) -> bool:
    """Returns whether an argument looks like a symbol and is not the name of an existing path."""
    from bursa_protocol import Symbol

    try:
        for leg in argument.upper().split("-", 1):
            Symbol.parse(leg)
    except ValueError:
        return False
    return not Path(argument).exists()
