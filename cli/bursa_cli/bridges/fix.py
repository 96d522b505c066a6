"""The `bursa fix` command, which runs the FIX bridge."""

import re
from pathlib import Path
from typing import Annotated

import typer

from bursa_cli.bridges import options
from bursa_cli.shared.bridge_metrics import MetricsOption, serving_metrics
from bursa_cli.shared.running import on_stop, run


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
    directory: options.DirectoryArgument = None,
    listen: options.Listen = "127.0.0.1:7104",
    gateway: options.Gateway = None,
    feed: options.Feed = None,
    store: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="The folder for sequence numbers, sent messages and orders. [default: DIR/fix]",
        ),
    ] = None,
    tls_certificate: Annotated[
        Path | None, options.file_option("Accept FIX only over TLS, with this PEM certificate.")
    ] = None,
    tls_key: options.TlsKey = None,
    gateway_tls: options.GatewayTls = False,
    gateway_ca: options.GatewayCa = None,
    max_connections: Annotated[
        int,
        typer.Option(min=1, max=4096, metavar="N", help="The maximum number of connected clients."),
    ] = 256,
    interface: options.Interface = None,
    json_logs: options.JsonLogs = False,
    max_store_mib: Annotated[
        int,
        typer.Option(
            min=1, metavar="N", help="Keep at most N MiB of each user's sent messages for resends."
        ),
    ] = 256,
    bridge_token: options.BridgeToken = None,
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
    with_parent: options.WithParent = False,
) -> None:
    """Accept FIX 4.4 sessions, and pass their orders to the exchange."""
    import asyncio
    import gc
    from contextlib import closing

    from bursa_cli.shared import network
    from bursa_fix.acceptor import ExchangeLocator, FixAcceptor
    from bursa_fix.store import FixStore
    from bursa_protocol import Address
    from bursa_server.runtime import descriptors, logs

    ignored_tags = _parse_tags(ignore_tags)
    address = network.parse_address(listen, "--listen")
    tls = network.server_tls(tls_certificate, tls_key)
    exchange = ExchangeLocator(
        options.gateway_locator(directory, gateway, gateway_tls, gateway_ca, bridge_token),
        network.locator(directory, "feed", feed),
        interface,
    )
    folder = options.store_folder(store, directory, "fix")
    logs.configure(json_logs)
    descriptors.prepare()
    # The bridge's orders and messages form no reference cycles, so the garbage collector can run
    # less often.
    gc.set_threshold(20_000)

    async def serve(store: FixStore) -> None:
        stopping = asyncio.Event()
        on_stop(stopping.set, with_parent)
        socket = options.listen_at(address)
        acceptor = FixAcceptor(exchange, store, max_connections, ignored_tags)
        async with serving_metrics(metrics_listen, acceptor.metrics):
            print(f"Taking FIX 4.4 at {Address(*socket.getsockname()[:2])}", flush=True)
            await acceptor.run(socket, tls, stopping)

    with closing(FixStore(folder, max_store_mib << 20)) as opened:
        run(serve(opened))
