"""The tables of `exchange.toml`, with their defaults and validation.

configuration.md describes every key.
"""

import datetime as dt
import ipaddress
import re
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from bursa_protocol import Address
from bursa_protocol.labels import DEFAULT_TIMEZONE
from bursa_server.market.inputs.hours import check_hour
from bursa_server.market.inputs.settings import (
    Rules,
    Settings,
)
from bursa_server.market.inputs.values import Positive, Spec


def _parse_ip(key: str, host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        return ipaddress.ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        raise ValueError(f"{key}: {host!r} is not an IP address") from None


def _parse_host(key: str, address: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        host = Address.parse(address).host
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    return _parse_ip(key, host)


class GatewayConfig(Spec, frozen=True):
    """The `[gateway]` table, for order entry."""

    listen: str = "127.0.0.1:7100"
    tls_certificate: str = ""
    tls_key: str = ""
    max_connections: Positive = 512
    max_pending_logins: Positive = 128

    def __post_init__(self) -> None:
        _parse_host("listen", self.listen)
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("give both tls_certificate and tls_key, or neither")


class FeedConfig(Spec, frozen=True):
    """The `[feed]` table, for market data."""

    destination: str = "239.255.71.1:7101"
    listen: str = "127.0.0.1:7102"
    interface: str = "127.0.0.1"
    ttl: Annotated[int, Meta(ge=0, le=255)] | None = None
    retransmission_bytes: Annotated[int, Meta(ge=1400)] = 16 << 20
    max_retransmissions_per_second: Positive = 5000
    max_snapshots_per_second: Positive = 50

    def __post_init__(self) -> None:
        destination = _parse_host("destination", self.destination)
        listen = _parse_host("listen", self.listen)
        interface = _parse_ip("interface", self.interface)
        if any(ip.version != 4 for ip in (destination, listen, interface)):
            raise ValueError("the feed's addresses must be IPv4")
        if (
            listen.is_loopback
            and not (interface if destination.is_multicast else destination).is_loopback
        ):
            raise ValueError(
                "listen is a loopback address, and the feed is sent from it, so the feed cannot "
                "reach other machines: set listen to an address on their network"
            )

    def multicast_ttl(self) -> int:
        """Returns the multicast TTL.

        The default is 0 on loopback. On a real interface it is 1, which reaches the local network.
        """
        if self.ttl is not None:
            return self.ttl
        return 0 if _parse_ip("interface", self.interface).is_loopback else 1


class AdminConfig(Spec, frozen=True):
    """The `[admin]` table, for the admin interface and metrics."""

    listen: str = "127.0.0.1:7103"
    metrics_listen: str = ""

    def __post_init__(self) -> None:
        if not _parse_host("listen", self.listen).is_loopback:
            raise ValueError(
                "listen must be a loopback address; to serve /metrics and /health to other "
                "machines, set metrics_listen"
            )
        if self.metrics_listen:
            _parse_host("metrics_listen", self.metrics_listen)


class JetStreamConfig(Spec, frozen=True):
    """The `[journal.jetstream]` table, which keeps the journal on a NATS cluster."""

    servers: Annotated[tuple[str, ...], Meta(min_length=1, max_length=16)]
    stream: Annotated[
        str,
        Meta(
            pattern=r"^[A-Za-z0-9-]{1,32}\Z",
            description="a stream's name is 1 to 32 letters, digits and hyphens",
        ),
    ] = "bursa"
    replicas: Literal[3, 5] = 3
    user: str = ""
    password_file: str = ""
    tls_ca: str = ""
    tls_certificate: str = ""
    tls_key: str = ""
    lease_ms: Annotated[int, Meta(ge=500, le=60_000)] = 2000
    settings_version: Annotated[int, Meta(ge=1, lt=1 << 32)] = 1

    def __post_init__(self) -> None:
        for server in self.servers:
            # The message does not quote the value, because a URL may hold a password.
            if not re.fullmatch(r"([\w.-]+|\[[0-9A-Fa-f:]+\]):\d{1,5}", server, re.ASCII):
                raise ValueError("servers: write each as host:port, with no scheme or password")
            Address.parse(server)
        if bool(self.user) != bool(self.password_file):
            raise ValueError("give both user and password_file, or neither")
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("give both tls_certificate and tls_key, or neither")
        if self.tls_certificate and not self.tls_ca:
            raise ValueError("tls_certificate needs tls_ca, which turns TLS on")


class JournalConfig(Spec, frozen=True):
    """The `[journal]` table, for durability and snapshots."""

    durability: Literal["fsync", "os"] = "fsync"
    snapshot_every: Positive = 400_000
    jetstream: JetStreamConfig | None = None

    def __post_init__(self) -> None:
        if self.jetstream and self.durability != "fsync":
            raise ValueError(
                "durability applies only to a local journal: remove it to use jetstream"
            )


class MarketConfig(Rules, frozen=True):
    """The `[market]` table: the market's rules, its calendar and its standard products."""

    standard_products: tuple[str, ...] | None = None
    closures: tuple[dt.date, ...] = ()
    timezone: str = DEFAULT_TIMEZONE
    holidays: str = "RO"
    open_days: tuple[dt.date, ...] = ()
    weekends: bool = False
    day_starts: dt.time = dt.time()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_hour("day_starts", self.day_starts)
        if both := set(self.closures) & set(self.open_days):
            raise ValueError(f"{min(both)} is in both closures and open_days")


@dataclass(frozen=True)
class Config:
    """A whole configuration: the four tables that set up the process, and the market's settings."""

    gateway: GatewayConfig
    feed: FeedConfig
    admin: AdminConfig
    journal: JournalConfig
    settings: Settings
