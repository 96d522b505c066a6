"""`bursa web`. See watching.md#the-page."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Final

import typer

from bursa_cli.bridges import options
from bursa_cli.shared.arguments import FeedOption, InterfaceOption
from bursa_cli.shared.bridge_metrics import MetricsOption, serving_metrics
from bursa_cli.shared.build import require_extra
from bursa_cli.shared.credentials import PASSWORD_VARIABLE, find_password, read_credentials
from bursa_cli.shared.running import run, until_stopped

if TYPE_CHECKING:
    import socket

    from bursa_protocol import Address
    from bursa_web.access import AccessPolicy


def web(
    directory: options.DirectoryArgument = None,
    feed: FeedOption = None,
    listen: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="The HOST:PORT to serve on. Port 0 picks a free port, which is the same as last "
            "time if possible.",
        ),
    ] = "127.0.0.1:7180",
    max_viewers: Annotated[
        int,
        typer.Option(
            min=1, metavar="N", help="Allow at most N open pages, and at most N WebSockets."
        ),
    ] = 200,
    interface: InterfaceOption = None,
    tcp: options.Tcp = False,
    trading: Annotated[bool, typer.Option("--trading", help="Let users log in and trade.")] = False,
    guests: Annotated[
        Path | None,
        options.file_option(
            "Let visitors trade as the users in this JSON file, which holds "
            '{"user": "password"}. Implies --trading.'
        ),
    ] = None,
    ranking: Annotated[
        str | None,
        typer.Option(
            metavar="USER",
            help="Show a ranking of this user's accounts by profit. The user's password is taken "
            f"from ${PASSWORD_VARIABLE} or DIR/credentials.json.",
        ),
    ] = None,
    gateway: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Send orders to this HOST:PORT instead of DIR's gateway."
        ),
    ] = None,
    gateway_tls: options.GatewayTls = False,
    gateway_ca: options.GatewayCa = None,
    tls_certificate: options.HttpsCertificate = None,
    tls_key: options.TlsKey = None,
    origin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL", help="Also let this site's pages open the WebSocket. Can be repeated."
        ),
    ] = None,
    proxy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="IP", help="Trust X-Forwarded-For from this reverse proxy. Can be repeated."
        ),
    ] = None,
    bridge_token: options.BridgeToken = None,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="The folder for the market's history and the users' logins. Without it or DIR, "
            "they are forgotten at each restart. [default: DIR/web]",
        ),
    ] = None,
    metrics_listen: MetricsOption = None,
    with_parent: options.WithParent = False,
) -> None:
    """Serve a live web page of the market, and a JSON WebSocket.

    Both only show the market unless you give --trading or --guests.
    """
    require_extra("web", "aiohttp")

    from bursa_bridge.history.store import MarketHistory
    from bursa_cli.shared import network
    from bursa_cli.shared.history import HISTORY_FILE, keep_recording
    from bursa_server.errors import InputError
    from bursa_web.ranking import ContestRanking
    from bursa_web.site import WebSite
    from bursa_web.watcher import FeedWatcher
    from bursa_web.websocket.grants import GrantStore
    from bursa_web.websocket.logins import WebLoginManager

    def log(state: str, cause: str) -> None:
        if not with_parent:
            print(f"{state}: {cause}", file=sys.stderr)

    address = network.parse_address(listen, "--listen")
    transport: Final = "tcp" if tcp else "auto"
    locate_feed = network.feed_locator(directory, feed)
    watcher = FeedWatcher(locate_feed, log, interface=interface, transport=transport)
    tls = network.server_tls(tls_certificate, tls_key)
    access = _access_policy(origin or [], proxy or [])
    if trading or guests or ranking:
        gateway_locator = options.gateway_locator(
            directory, gateway, gateway_tls, gateway_ca, bridge_token
        )
    elif gateway or gateway_tls or gateway_ca or bridge_token:
        raise InputError("the gateway is only used with --trading, --guests or --ranking")
    guest_passwords = _read_guests(guests, ranking)
    logins = contest = None
    if ranking:
        if not (password := find_password(ranking, directory)):
            raise InputError(
                f"--ranking: there is no password for {ranking}: set {PASSWORD_VARIABLE}"
            )
        contest = ContestRanking(
            gateway_locator, ranking, password, lambda cause: log("no ranking", cause)
        )
    can_write = directory is not None and os.access(directory, os.W_OK)
    # Only the operator may reset an account, and only DIR has the operator's token.
    reset = _account_resetter(directory) if directory and can_write and not gateway else None
    if guests and reset is None:
        log(
            "warning", "a guest keeps the last one's positions and money, unless you give DIR alone"
        )

    def announce() -> None:
        verb, scheme = "Trade" if logins else "Watch the market", "https" if tls else "http"
        print(f"{verb} at {scheme}://{address._replace(port=sock.getsockname()[1])}/", flush=True)
        if logins and not (tls or proxy or re.fullmatch(r"127\..*|::1|localhost", address.host)):
            log("warning", "passwords cross the network in the clear: see --tls-certificate")

    async def serve() -> None:
        async with serving_metrics(metrics_listen, site.metrics):
            await site.run(sock, announce, tls)

    with ExitStack() as stack:
        folder = store or (directory / "web" if directory and can_write else None)
        folder = folder or Path(stack.enter_context(TemporaryDirectory(prefix="bursa-web-")))
        history = stack.enter_context(closing(MarketHistory(folder / HISTORY_FILE)))
        sock = stack.enter_context(_listen(address, folder / "port"))
        if trading or guests:
            grants = stack.enter_context(closing(GrantStore(folder / "logins.sqlite3")))
            logins = WebLoginManager(gateway_locator, guest_passwords, grants, reset)
        site = WebSite(watcher, history, max_viewers, logins=logins, ranking=contest, access=access)
        options.shorten_collections()
        recording = keep_recording(history.path, directory, None if directory else locate_feed())
        jobs = [serve(), watcher.run(), recording, *([contest.run()] if contest else [])]
        run(until_stopped(jobs, with_parent))


def _listen(address: "Address", port_file: Path) -> "socket.socket":
    """Listens at an address. For port 0 it tries the last port first, so open pages can return."""
    from bursa_net.listener import listening_socket

    if not address.port:
        with suppress(OSError, ValueError, OverflowError):
            return listening_socket(address._replace(port=int(port_file.read_text())))
    sock = options.listen_at(address)
    if not address.port:
        port_file.write_text(f"{sock.getsockname()[1]}\n")
    return sock


def _account_resetter(directory: Path) -> Callable[[list[str]], object]:
    """Returns a function that resets accounts. It is all that the bridge gets of the admin API."""
    from bursa_client.admin import Admin

    send = Admin(directory).send
    return lambda accounts: send(*({"do": "reset_account", "account": name} for name in accounts))


def _read_guests(path: Path | None, ranking: str | None) -> dict[str, str]:
    """Returns the guests' passwords. The ranking's user is left out, even if it is in the file."""
    from bursa_server.errors import InputError

    passwords = read_credentials(path) if path else {}
    guests = {
        user: passwords[user] for user in passwords if user.lower() != (ranking or "").lower()
    }
    if path and not guests:
        raise InputError(f"--guests: {path} names no user that can be a guest")
    return guests


def _access_policy(origins: list[str], proxies: list[str]) -> "AccessPolicy":
    import ipaddress

    from bursa_server.errors import InputError
    from bursa_web.access import AccessPolicy

    # A browser sends its origin in lower case, without a default port or a trailing slash.
    normalized = [
        re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", origin.lower().rstrip("/"))
        for origin in origins
    ]
    for origin in normalized:
        if not re.fullmatch(r"https?://[^/\s]+", origin):
            raise InputError(
                f"--origin: {origin!r} is not like https://example.org or http://host:80"
            )
    try:
        networks = tuple(ipaddress.ip_network(proxy, strict=False) for proxy in proxies)
    except ValueError as error:
        raise InputError(f"--proxy: {error}") from None
    return AccessPolicy(frozenset(normalized), networks)
