"""`bursa web` and `bursa watch`."""

import os
import re
import sys
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

import typer

from bursa_cli.shared.build import require
from bursa_cli.shared.running import on_stop, run

if TYPE_CHECKING:
    from bursa_protocol import Address

_DEFAULT_FEED: Final = "127.0.0.1:7102"

_DIRECTORY = typer.Argument(metavar="[DIR]", help="The directory of an exchange on this machine.")
_Feed = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help=f"The feed, in place of DIR. [default: {_DEFAULT_FEED}]"),
]
_Interface = Annotated[
    str | None,
    typer.Option(metavar="IP", help="Join the multicast group on the interface with this address."),
]


def web(
    directory: Annotated[Path | None, _DIRECTORY] = None,
    feed: _Feed = None,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to serve. Port 0 takes a free one.")
    ] = "127.0.0.1:7180",
    max_viewers: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many pages may be open at once.")
    ] = 200,
    interface: _Interface = None,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Serve a live, read-only page of the market."""
    require("web", "aiohttp")

    from bursa_server.errors import BursaError
    from bursa_web.site import Site
    from bursa_web.watcher import Watcher

    def log(state: str, cause: str) -> None:
        if not with_parent:
            print(f"{state}: {cause}", file=sys.stderr)

    def announce(address: "Address") -> None:
        print(f"Watch the market at http://{address}/", flush=True)

    address = _address(listen, "--listen")
    watcher = Watcher(_locator(directory, feed), log, interface=interface)

    async def serve() -> None:
        try:
            await Site(watcher, max_viewers).run(address, announce)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise BursaError(f"cannot listen on {address} (--listen): {cause}") from None

    run(_until_stopped([serve(), watcher.run()], with_parent))


def watch(
    directory: Annotated[str | None, _DIRECTORY] = None,
    symbol: Annotated[
        str | None, typer.Argument(metavar="[SYMBOL]", help="One series, in place of all of them.")
    ] = None,
    feed: _Feed = None,
    interface: _Interface = None,
) -> None:
    """Show the market live in the terminal, or as plain lines in a pipe."""
    from bursa_cli.watch import screen, ticker

    if directory and not symbol and (feed or _is_symbol(directory)):
        directory, symbol = None, directory
    locate = _locator(Path(directory) if directory else None, feed)
    show = screen.show if sys.stdout.isatty() else ticker.show
    run(_until_stopped(show(locate, (symbol or "").upper(), interface)))


def _is_symbol(word: str) -> bool:
    from bursa_protocol import Symbol

    try:
        Symbol.parse(word.upper())
    except ValueError:
        return False
    return not Path(word).exists()


def _address(text: str, option: str) -> "Address":
    from bursa_protocol import Address
    from bursa_server.errors import InputError

    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _locator(directory: Path | None, feed: str | None) -> Callable[[], str]:
    """What cannot come right by waiting is refused now."""
    from bursa_client.admin import read_endpoints
    from bursa_server.errors import InputError

    if directory is None:
        address = _DEFAULT_FEED if feed is None else feed
        for each in re.split("[,;]", address):
            _address(each, "--feed")
        return lambda: address
    if feed is not None:
        raise InputError("give DIR or --feed, not both")
    if not (directory / "exchange.toml").exists():
        raise InputError(f"{directory} is not an exchange: it has no exchange.toml")
    return lambda: read_endpoints(directory)["feed"]


async def _until_stopped(jobs: list[Coroutine[Any, Any, None]], with_parent: bool = False) -> None:
    """A signal is how these commands end, so it is no failure."""
    import asyncio

    from bursa_server.runtime.tasks import supervise

    stopping = asyncio.Event()
    on_stop(stopping.set, with_parent)

    async def stopped() -> None:
        await stopping.wait()

    await supervise(jobs, stopped())
