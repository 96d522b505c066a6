"""`bursa web`."""

import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from bursa_cli.shared.build import require
from bursa_cli.shared.credentials import read_credentials
from bursa_cli.shared.running import run
from bursa_cli.watch.following import (
    DIRECTORY,
    Feed,
    Interface,
    locator,
    until_stopped,
)

if TYPE_CHECKING:
    from bursa_protocol import Address
    from bursa_web.access import Access

_PASSWORD_VARIABLE: Final = "BURSA_PASSWORD"


def _file(help: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="FILE", help=help)
    return option


def web(
    directory: Annotated[Path | None, DIRECTORY] = None,
    feed: Feed = None,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to serve. Port 0 takes a free one.")
    ] = "127.0.0.1:7180",
    max_viewers: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many pages, and WebSockets, may be open.")
    ] = 200,
    interface: Interface = None,
    tcp: Annotated[bool, typer.Option("--tcp", help="Follow the feed over TCP only.")] = False,
    trading: Annotated[bool, typer.Option("--trading", help="Let users log in and trade.")] = False,
    guests: Annotated[
        Path | None,
        _file('Lend these logins to visitors: {"user": "password"}. Implies --trading.'),
    ] = None,
    ranking: Annotated[
        str | None,
        typer.Option(
            metavar="USER",
            help=f"Rank this user's accounts. Its password is ${_PASSWORD_VARIABLE}.",
        ),
    ] = None,
    gateway: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Order entry, in place of DIR's.")
    ] = None,
    gateway_tls: Annotated[
        bool, typer.Option("--gateway-tls", help="Use TLS to the gateway.")
    ] = False,
    gateway_ca: Annotated[Path | None, _file("Trust it for that. Implies --gateway-tls.")] = None,
    tls_certificate: Annotated[Path | None, _file("Serve HTTPS, with this PEM chain.")] = None,
    tls_key: Annotated[Path | None, _file("The certificate's key.")] = None,
    origin: Annotated[
        list[str] | None,
        typer.Option(metavar="URL", help="A further site whose pages may open the WebSocket."),
    ] = None,
    proxy: Annotated[
        list[str] | None,
        typer.Option(metavar="IP", help="A reverse proxy whose X-Forwarded-For is believed."),
    ] = None,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Serve a live page of the market, and a JSON WebSocket. Both can also trade."""
    require("web", "aiohttp")

    from bursa_cli.shared import network
    from bursa_server.errors import BursaError, InputError
    from bursa_web.ranking import Ranking
    from bursa_web.site import Site
    from bursa_web.watcher import Watcher
    from bursa_web.websocket.logins import Gateway, Logins

    def log(state: str, cause: str) -> None:
        if not with_parent:
            print(f"{state}: {cause}", file=sys.stderr)

    def announce(address: "Address") -> None:
        verb, scheme = "Trade" if logins else "Watch the market", "https" if tls else "http"
        print(f"{verb} at {scheme}://{address}/", flush=True)
        if logins and not (tls or proxy or re.fullmatch(r"127\..*|::1|localhost", address.host)):
            log("warning", "passwords cross the network in the clear: see --tls-certificate")

    address = network.parse_address(listen, "--listen")
    transport: Final = "tcp" if tcp else "auto"
    watcher = Watcher(locator(directory, feed), log, interface=interface, transport=transport)
    tls = network.server_tls(tls_certificate, tls_key)
    logins = contest = None
    if trading or guests or ranking:
        locate = network.locator(directory, "gateway", gateway)
        entry = Gateway(locate, network.gateway_tls(gateway_tls, gateway_ca))
        if trading or guests:
            logins = Logins(entry, _guests(guests, ranking))
        if ranking:
            password = _password(ranking, directory)
            contest = Ranking(entry, ranking, password, lambda cause: log("no ranking", cause))
    elif gateway or gateway_tls or gateway_ca:
        raise InputError("the gateway is only used with --trading, --guests or --ranking")
    access = _access(origin or [], proxy or [])
    site = Site(watcher, max_viewers, logins=logins, ranking=contest, access=access)

    async def serve() -> None:
        try:
            await site.run(address, announce, tls)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise BursaError(f"cannot listen on {address} (--listen): {cause}") from None

    run(until_stopped([serve(), watcher.run(), *([contest.run()] if contest else [])], with_parent))


def _guests(path: Path | None, ranking: str | None) -> dict[str, str]:
    """The ranking's user may be in the same file, and is not lent."""
    from bursa_server.errors import InputError

    known = read_credentials(path) if path else {}
    guests = {user: known[user] for user in known if user.lower() != (ranking or "").lower()}
    if path and not guests:
        raise InputError(f"--guests: {path} names no user to lend")
    return guests


def _password(user: str, directory: Path | None) -> str:
    from bursa_server.errors import InputError

    password = os.environ.get(_PASSWORD_VARIABLE)
    if not password and directory and (file := directory / "credentials.json").exists():
        password = read_credentials(file).get(user)
    if not password:
        raise InputError(f"--ranking: there is no password for {user}: set {_PASSWORD_VARIABLE}")
    return password


def _access(origins: list[str], proxies: list[str]) -> "Access":
    import ipaddress

    from bursa_server.errors import InputError
    from bursa_web.access import Access

    # As a browser writes them.
    written = [
        re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", each.lower().rstrip("/"))
        for each in origins
    ]
    for each in written:
        if not re.fullmatch(r"https?://[^/\s]+", each):
            raise InputError(
                f"--origin: {each!r} is not like https://example.org or http://host:80"
            )
    try:
        networks = tuple(ipaddress.ip_network(each, strict=False) for each in proxies)
    except ValueError as error:
        raise InputError(f"--proxy: {error}") from None
    return Access(frozenset(written), networks)
