"""`bursa watch`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.running import run
from bursa_cli.watch.following import DIRECTORY, Feed, Interface, locator, until_stopped


def watch(
    directory: Annotated[str | None, DIRECTORY] = None,
    symbol: Annotated[
        str | None,
        typer.Argument(metavar="[SYMBOL]", help="One series or spread, in place of all."),
    ] = None,
    feed: Feed = None,
    interface: Interface = None,
) -> None:
    """Show the market live in the terminal, or as plain lines in a pipe."""
    from bursa_cli.watch import screen, ticker

    if directory and not symbol and (feed or _is_symbol(directory)):
        directory, symbol = None, directory
    locate = locator(Path(directory) if directory else None, feed)
    show = screen.show if sys.stdout.isatty() else ticker.show
    run(until_stopped(show(locate, (symbol or "").upper(), interface)))


def _is_symbol(word: str) -> bool:
    from bursa_protocol import Symbol

    try:
        for leg in word.upper().split("-", 1):
            Symbol.parse(leg)
    except ValueError:
        return False
    return not Path(word).exists()
