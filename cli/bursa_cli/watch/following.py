"""What both commands share: finding the feed, and running until they are stopped."""

from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Annotated, Any, Final

import typer

from bursa_cli.shared.running import on_stop

_DEFAULT_FEED: Final = "127.0.0.1:7102"

DIRECTORY = typer.Argument(metavar="[DIR]", help="The directory of an exchange on this machine.")
Feed = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help=f"The feed, in place of DIR. [default: {_DEFAULT_FEED}]"),
]
Interface = Annotated[
    str | None,
    typer.Option(metavar="IP", help="Join the multicast group on the interface with this address."),
]


def locator(directory: Path | None, feed: str | None) -> Callable[[], str]:
    """What cannot come right by waiting is refused now."""
    from bursa_cli.shared import network
    from bursa_server.errors import InputError

    if directory is not None and feed is not None:
        raise InputError("give DIR or --feed, not both")
    given = _DEFAULT_FEED if directory is None and feed is None else feed
    return network.locator(directory, "feed", given)


async def until_stopped(jobs: list[Coroutine[Any, Any, None]], with_parent: bool = False) -> None:
    """A signal is how these commands end, so it is no failure."""
    import asyncio

    from bursa_server.runtime.tasks import supervise

    stopping = asyncio.Event()
    on_stop(stopping.set, with_parent)

    async def stopped() -> None:
        await stopping.wait()

    await supervise(jobs, stopped())
