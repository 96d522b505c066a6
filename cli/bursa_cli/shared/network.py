"""The addresses and certificates of a command that stands between its users and an exchange."""

import re
import ssl
from collections.abc import Callable
from pathlib import Path

from bursa_client.admin import read_endpoints
from bursa_protocol import Address
from bursa_server.errors import InputError


def parse_address(text: str, option: str) -> Address:
    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def locator(directory: Path | None, service: str, given: str | None) -> Callable[[], str]:
    """Finds the `gateway` or the `feed`: as given, or wherever the directory's server now is."""
    if given is not None:
        for each in re.split("[,;]", given):
            parse_address(each, f"--{service}")
        return lambda: given
    if directory is None:
        raise InputError(f"give DIR, or --{service}")
    if not (directory / "exchange.toml").exists():
        raise InputError(f"{directory} is not an exchange: it has no exchange.toml")
    return lambda: read_endpoints(directory)[service]


def server_tls(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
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
    try:
        return ssl.create_default_context(cafile=authority) if wanted or authority else None
    except OSError as error:
        raise InputError(f"--gateway-ca {authority}: {error.strerror}") from None
