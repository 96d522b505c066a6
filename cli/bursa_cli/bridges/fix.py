"""The `bursa fix` command, which runs the FIX bridge."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.shared.bridge_metrics import MetricsOption, serving_metrics
from bursa_cli.shared.running import on_stop, run


def _address(help: str) -> object:
    return typer.Option(metavar="ADDRESS", help=help)


def _file(help: str) -> object:
    return typer.Option(metavar="FILE", help=help)


def _parse_tags(text: str) -> frozenset[str]:
    from bursa_fix.wire.dictionary import is_read
    from bursa_fix.wire.message import describe_tag
    from bursa_server.errors import InputError

    tags = text.replace(",", " ").split()
    for tag in tags:
        if not re.fullmatch(r"[1-9][0-9]{0,8}", tag):
            raise InputError(f"--ignore-tags: {tag!r} is not a tag. Write numbers, as in 1028,1031")
        if is_read(tag):
            raise InputError(f"--ignore-tags: the bridge reads {describe_tag(tag)}")
    return frozenset(tags)


def fix(
    directory: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="The directory of an exchange on this machine."),
    ] = None,
    listen: Annotated[
        str, _address("The address to listen on. Port 0 picks a free port.")
    ] = "127.0.0.1:7104",
    gateway: Annotated[
        str | None, _address("The exchange's gateway. The default is the one in DIR.")
    ] = None,
    feed: Annotated[
        str | None, _address("The exchange's feed. The default is the one in DIR.")
    ] = None,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="The folder for sequence numbers, sent messages and orders. [default: DIR/fix]",
        ),
    ] = None,
    tls_certificate: Annotated[
        Path | None, _file("Accept FIX only over TLS, with this PEM certificate.")
    ] = None,
    tls_key: Annotated[Path | None, _file("The private key of --tls-certificate.")] = None,
    gateway_tls: Annotated[
        bool, typer.Option("--gateway-tls", help="Connect to the gateway over TLS.")
    ] = False,
    gateway_ca: Annotated[
        Path | None, _file("Trust this PEM certificate for the gateway. Implies --gateway-tls.")
    ] = None,
    max_connections: Annotated[
        int,
        typer.Option(min=1, max=4096, metavar="N", help="The maximum number of connected clients."),
    ] = 256,
    interface: Annotated[
        str | None,
        typer.Option(metavar="IP", help="Join the feed's multicast group on this interface."),
    ] = None,
    json_logs: Annotated[
        bool, typer.Option("--json-logs", help="Write the log as JSON lines.")
    ] = False,
    max_store_mib: Annotated[
        int,
        typer.Option(
            min=1, metavar="N", help="Keep at most N MiB of each user's sent messages for resends."
        ),
    ] = 256,
    bridge_token: Annotated[
        Path | None,
        _file("A copy of the exchange's bridge.token, for a bridge that cannot read it in DIR."),
    ] = None,
    ignore_tags: Annotated[
        str,
        typer.Option(
            metavar="TAGS",
            show_default=False,
            help="Ignore these tags in application messages, as in 1028,1031. Tags from 5000 up "
            "are always ignored.",
        ),
    ] = "",
    metrics_listen: MetricsOption = None,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Accept FIX 4.4 sessions, and pass their orders to the exchange."""
    import asyncio
    import gc
    from contextlib import closing

    from bursa_bridge.logins import GatewayLocator
    from bursa_cli.shared import network
    from bursa_fix.acceptor import ExchangeLocator, FixAcceptor
    from bursa_fix.store import FixStore
    from bursa_net import listener
    from bursa_protocol import Address
    from bursa_server.errors import BursaError, InputError
    from bursa_server.runtime import descriptors, logs

    ignored_tags = _parse_tags(ignore_tags)
    address = network.parse_address(listen, "--listen")
    tls = network.server_tls(tls_certificate, tls_key)
    exchange = ExchangeLocator(
        GatewayLocator(
            network.locator(directory, "gateway", gateway),
            network.gateway_tls(gateway_tls, gateway_ca),
            network.bridge_token(directory, bridge_token),
        ),
        network.locator(directory, "feed", feed),
        interface,
    )
    folder = store or (directory / "fix" if directory else None)
    if folder is None:
        raise InputError("give DIR, or --store")
    logs.configure(json_logs)
    descriptors.prepare()
    # The bridge's orders and messages form no reference cycles, so the garbage collector can run
    # less often.
    gc.set_threshold(20_000)

    async def serve(store: FixStore) -> None:
        stopping = asyncio.Event()
        on_stop(stopping.set, with_parent)
        try:
            socket = listener.listening_socket(address)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise BursaError(f"cannot listen on {listen} (--listen): {cause}") from None
        acceptor = FixAcceptor(exchange, store, max_connections, ignored_tags)
        async with serving_metrics(metrics_listen, acceptor.metrics):
            print(f"Taking FIX 4.4 at {Address(*socket.getsockname()[:2])}", flush=True)
            await acceptor.run(socket, tls, stopping)

    with closing(FixStore(folder, max_store_mib << 20)) as opened:
        run(serve(opened))
