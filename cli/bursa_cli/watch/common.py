"""What `bursa web` and `bursa watch` share: finding the feed, and running until stopped."""

from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from bursa_cli.shared.running import on_stop

_DEFAULT_FEED: Final = "127.0.0.1:7102"

DIRECTORY = typer.Argument(metavar="[DIR]", help="The directory of an exchange on this machine.")
FeedOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help=f"Follow the feed at this HOST:PORT instead of giving DIR. [default: {_DEFAULT_FEED}]",
    ),
]
InterfaceOption = Annotated[
    str | None,
    typer.Option(metavar="IP", help="Join the multicast group on the interface with this address."),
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
    given = _DEFAULT_FEED if directory is None and feed is None else feed
    return network.locator(directory, "feed", given)


async def until_stopped(jobs: list[Coroutine[Any, Any, None]], with_parent: bool = False) -> None:
    """Runs the jobs until one ends or a signal arrives. A signal counts as a normal exit."""
    import asyncio

    from bursa_server.runtime.tasks import supervise

    stopping = asyncio.Event()
    on_stop(stopping.set, with_parent)

    async def stopped() -> None:
        await stopping.wait()

    await supervise(jobs, stopped())
