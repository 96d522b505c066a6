"""Parses the addresses and loads the TLS certificates that commands take as options."""

import re
import ssl
from collections.abc import Callable
from pathlib import Path

from bursa_cli.shared.arguments import DEFAULT_FEED
from bursa_client.admin import read_endpoints
from bursa_protocol import Address
from bursa_server.config.directory import BRIDGE_TOKEN_FILE, is_token, read_small_file
from bursa_server.errors import InputError


def parse_address(text: str, option: str) -> Address:
    """Parses HOST:PORT. Raises an `InputError` that names `option` if it is malformed."""
    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def locator(directory: Path | None, service: str, given: str | None) -> Callable[[], str]:
    """Returns a function that gives the address of a service, "gateway" or "feed".

    The address is `given` if that is not None. Otherwise it is read from the exchange's directory
    at every call, because a restart may change the port.
    """
    if given is not None:
        for address in re.split("[,;]", given):
            parse_address(address, f"--{service}")
        return lambda: given
    if directory is None:
        raise InputError(f"give DIR, or --{service}")
    if not (directory / "exchange.toml").exists():
        raise InputError(f"{directory} is not an exchange: it has no exchange.toml")
    return lambda: read_endpoints(directory)[service]


def feed_locator(directory: Path | None, feed: str | None) -> Callable[[], str]:
    """Does the same as `locator` for a viewer, which takes DIR, `--feed` or neither."""
    if directory is not None and feed is not None:
        raise InputError("give DIR or --feed, not both")
    return locator(directory, "feed", DEFAULT_FEED if directory is None and feed is None else feed)


def bridge_token(directory: Path | None, given: Path | None) -> Callable[[], str]:
    """Returns a function that gives the exchange's bridge token, or "" if it is not available.

    The token is in the file `given`, or else in the exchange's directory. It is read at every call,
    because the server creates it at its first start.
    """
    path = given or (directory / BRIDGE_TOKEN_FILE if directory else None)

    def read() -> str:
        try:
            return read_small_file(path) if path else ""
        except (OSError, InputError):
            return ""

    if given is not None and not is_token(read()):
        raise InputError(f"--bridge-token: {given} cannot be read, or does not hold a token")
    return read


def server_tls(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    """Returns the TLS context for serving with a certificate and its key, or None without them."""
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise InputError("give both --tls-certificate and --tls-key, or neither")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise InputError(f"cannot use {certificate} with {key}: {error.strerror}") from None
    return context


def gateway_tls(wanted: bool, authority: Path | None) -> ssl.SSLContext | None:
    """Returns the TLS context that a bridge's `--gateway-tls` and `--gateway-ca` ask for."""
    return client_tls(wanted, authority, "--gateway-ca")


def client_tls(wanted: bool, authority: Path | None, option: str) -> ssl.SSLContext | None:
    """Returns a client's TLS context, or None if TLS is not wanted and no certificate is given.

    It trusts the certificates in the file `authority`, or else the system's. An error message
    names the file's command-line `option`.
    """
    try:
        return ssl.create_default_context(cafile=authority) if wanted or authority else None
    except OSError as error:
        raise InputError(f"{option} {authority}: {error.strerror}") from None
