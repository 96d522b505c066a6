"""The tables of `exchange.toml`, with their defaults and validation.

The tables in configuration.md are generated from these structs and their fields' docstrings.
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
from bursa_server.market.inputs.values import Count, Positive, Spec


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
    """The address on which clients connect with SoupBinTCP."""
    tls_certificate: str = ""
    """The server's certificate, as a PEM file. With this and `tls_key`, the port accepts only TLS.
    """
    tls_key: str = ""
    """The certificate's private key, as a PEM file without a passphrase."""
    max_connections: Positive = 512
    """The most connections at one time."""
    max_pending_logins: Positive = 256
    """The most connections that have not logged in yet."""
    alert_requests_per_second: Count = 200
    """`status` reports a user who sends requests faster than this. 0 turns that off."""
    alert_exempt_users: tuple[str, ...] = ("sim",)
    """The users whom `status` never reports for their rate. `sim` is the simulated traders."""

    def __post_init__(self) -> None:
        _parse_host("listen", self.listen)
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("give both tls_certificate and tls_key, or neither")


class FeedConfig(Spec, frozen=True):
    """The `[feed]` table, for market data."""

    destination: str = "239.255.71.1:7101"
    """The multicast group, or the single host, to which the feed is sent."""
    listen: str = "127.0.0.1:7102"
    """The address that serves snapshots and the feed over TCP, and retransmissions over UDP. The
    feed's datagrams are also sent from it.
    """
    interface: str = "127.0.0.1"
    """The IP address of the network interface through which multicast is sent."""
    ttl: Annotated[int, Meta(ge=0, le=255)] | None = None
    """The multicast time to live. 0 keeps the feed on this machine, whatever the interface, and 1
    reaches the local network. Without this key, it is 0 on loopback and 1 on any other interface.
    """
    retransmission_bytes: Annotated[int, Meta(ge=1400)] = 16 << 20
    """How much of the feed the server keeps. It serves retransmissions, slow readers over TCP, and
    late subscribers who want the day so far.
    """
    max_retransmissions_per_second: Positive = 5000
    """The rate limit on retransmission requests, for each source address."""
    max_snapshots_per_second: Positive = 50
    """The rate limit on connections to the snapshot service, for each source address."""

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
    """The address for `bursa admin`, `/metrics` and `/health`. It must be a loopback address."""
    metrics_listen: str = ""
    """A second address that serves only `/metrics` and `/health`. It need not be on loopback."""
    index_timeout_seconds: Annotated[int, Meta(ge=0, le=1_000_000)] = 30
    """How long a trading product may go without a new index price before the server reports that
    its index has stopped. 0 turns this off.
    """
    simulated_traders: bool = False
    """Whether `bursa serve` accepts `--traders` and `--scenario`, which invent prices. A sandbox
    accepts them without this key. It does not allow faults to be injected.
    """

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
    """The NATS nodes, each as `host:port`. The server contacts no others."""
    stream: Annotated[
        str,
        Meta(
            pattern=r"^[A-Za-z0-9-]{1,32}\Z",
            description="a stream's name is 1 to 32 letters, digits and hyphens",
        ),
    ] = "bursa"
    """The name of the journal's stream, of up to 32 letters, digits and hyphens. Snapshots go to a
    second stream, `NAME_files`.
    """
    replicas: Literal[3, 5] = 3
    """The number of NATS nodes that keep a copy of each stream."""
    user: str = ""
    """The NATS user. It needs `password_file`."""
    password_file: str = ""
    """A file that holds only that user's password."""
    tls_ca: str = ""
    """The certificate of the authority that signed the nodes' certificates. With it, a node without
    TLS is refused.
    """
    tls_certificate: str = ""
    """A client certificate, for nodes that ask for one. It needs `tls_key` and `tls_ca`."""
    tls_key: str = ""
    """The client certificate's private key."""
    lease_ms: Annotated[int, Meta(ge=500, le=60_000)] = 2000
    """How many milliseconds a leader may go without a write before a standby replaces it. Give
    every server the same value.
    """
    settings_version: Annotated[int, Meta(ge=1, lt=1 << 32)] = 1
    """Raise this number to make a replicated exchange take up an edited configuration or a new
    release. See replication.md.
    """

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
    """With `"fsync"`, the journal (the write-ahead log) survives a power cut. With `"os"`, it
    survives only a crash of the process. See guarantees.md.
    """
    snapshot_every: Positive = 1_000_000
    """The number of requests between snapshots, which is also the most that a restart has to
    replay. A request that causes many reports counts as several.
    """
    jetstream: JetStreamConfig | None = None
    """A table that keeps the journal on NATS JetStream, so that a standby can take over."""

    def __post_init__(self) -> None:
        if self.jetstream and self.durability != "fsync":
            raise ValueError(
                "durability applies only to a local journal: remove it to use jetstream"
            )


class MarketConfig(Rules, frozen=True):
    """The `[market]` table: the market's rules, its calendar and its standard products."""

    standard_products: tuple[str, ...] | None = None
    """Which of the standard products to list. Without this key, all are listed: BFX, SIF1, TEL, EBS
    and USD.
    """
    closures: tuple[dt.date, ...] = ()
    """Further days on which the market is closed, such as `[2027-12-24]`."""
    timezone: str = DEFAULT_TIMEZONE
    """The IANA name of the market's time zone. All hours are in this zone, as are the times in
    scripts, commands and reports.
    """
    holidays: str = "RO"
    """The holiday calendar. It is the code of a country or a market in the `holidays` library, such
    as `"US"` or `"XCME"`, or else `"none"`. `"RO"` includes the Bucharest Stock Exchange's own
    closures.
    """
    open_days: tuple[dt.date, ...] = ()
    """Days on which the market trades although they are holidays or weekends."""
    weekends: bool = False
    """Whether Saturdays and Sundays are trading days."""
    day_starts: dt.time = dt.time()
    """When each trading day and its session begin. A time later than midnight means that time on
    the calendar day before.
    """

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
