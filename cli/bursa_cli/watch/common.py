"""What `bursa web` and `bursa watch` share: the ways to name the feed."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.arguments import DEFAULT_FEED

DIRECTORY = typer.Argument(metavar="[DIR]", help="The directory of an exchange on this machine.")
FeedOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help=f"Follow the feed at this HOST:PORT instead of giving DIR. [default: {DEFAULT_FEED}]",
    ),
]


def feed_locator(directory: Path | None, feed: str | None) -> Callable[[], str]:
    """Returns a function that gives the feed's address.

    The exchange need not be running yet. Mistakes that waiting cannot fix, such as a malformed
    address, raise `InputError` at once.
    """
    from bursa_cli.shared import network
    from bursa_server.errors import InputError

    if directory is not None and feed is not None:
        raise InputError("give DIR or --feed, not both")
    given = DEFAULT_FEED if directory is None and feed is None else feed
    return network.locator(directory, "feed", given)
