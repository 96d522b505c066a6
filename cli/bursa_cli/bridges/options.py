"""The options that `bursa fix`, `bursa rest` and `bursa web` share."""

import gc
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import socket

    from bursa_bridge.logins import GatewayLocator
    from bursa_protocol import Address


def _address(help: str) -> object:
    return typer.Option(metavar="ADDRESS", help=help)


def file_option(help: str) -> object:
    return typer.Option(metavar="FILE", help=help)


DirectoryArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[DIR]", help="The directory of an exchange on this machine."),
]
Listen = Annotated[str, _address("The address to listen on. Port 0 picks a free port.")]
Gateway = Annotated[str | None, _address("The exchange's gateway. The default is the one in DIR.")]
Feed = Annotated[str | None, _address("The exchange's feed. The default is the one in DIR.")]
HttpsCertificate = Annotated[
    Path | None, file_option("Serve HTTPS with this PEM certificate chain.")
]
TlsKey = Annotated[Path | None, file_option("The private key of --tls-certificate.")]
GatewayTls = Annotated[bool, typer.Option("--gateway-tls", help="Connect to the gateway over TLS.")]
GatewayCa = Annotated[
    Path | None, file_option("Trust this PEM certificate for the gateway. Implies --gateway-tls.")
]
Interface = Annotated[
    str | None,
    typer.Option(metavar="IP", help="Join the feed's multicast group on this interface."),
]
Tcp = Annotated[bool, typer.Option("--tcp", help="Follow the feed over TCP only.")]
WithParent = Annotated[bool, typer.Option("--with-parent", hidden=True)]
JsonLogs = Annotated[bool, typer.Option("--json-logs", help="Write the log as JSON lines.")]
BridgeToken = Annotated[
    Path | None,
    file_option("A copy of the exchange's bridge.token, for a bridge that cannot read it in DIR."),
]


def gateway_locator(
    directory: Path | None, address: str | None, tls: bool, ca: Path | None, token: Path | None
) -> "GatewayLocator":
    """Reads DIR, `--gateway`, `--gateway-tls`, `--gateway-ca` and `--bridge-token`."""
    from bursa_bridge.logins import GatewayLocator
    from bursa_cli.shared import network

    return GatewayLocator(
        network.locator(directory, "gateway", address),
        network.gateway_tls(tls, ca),
        network.bridge_token(directory, token),
    )


def store_folder(store: Path | None, directory: Path | None, bridge: str) -> Path:
    """Returns `--store`, or else the bridge's folder in DIR. Raises `InputError` without either."""
    from bursa_server.errors import InputError

    if store is not None:
        return store
    if directory is None:
        raise InputError("give DIR, or --store")
    return directory / bridge


def shorten_collections() -> None:
    """Makes a full garbage collection, which stops every client, short and rare.

    It leaves out the objects that exist so far, which are mostly those of imported modules.
    """
    gc.freeze()
    gc.set_threshold(10_000, 5, 5)


def listen_at(address: "Address") -> "socket.socket":
    """Returns a listening socket. Raises `BursaError` if the address cannot be used."""
    from bursa_net.listener import listening_socket
    from bursa_server.errors import BursaError

    try:
        return listening_socket(address)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise BursaError(f"cannot listen on {address} (--listen): {cause}") from None
