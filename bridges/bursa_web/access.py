"""Finds the source address of a request, and decides which pages may open the WebSocket."""

import ipaddress
import logging
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from urllib.parse import urlsplit

from aiohttp import web

from bursa_net.sources import parse_ip, source_of

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

log = logging.getLogger("bursa.web")


@dataclass(frozen=True)
class AccessPolicy:
    """The other sites and the reverse proxies that the operator trusts.

    `origins` must be in lower case. The `X-Forwarded-For` header is trusted only from `proxies`.
    """

    origins: frozenset[str] = frozenset()
    proxies: tuple[Network, ...] = ()

    def allows_origin(self, request: web.Request) -> bool:
        """Returns whether the page that made a request may open the WebSocket.

        A browser lets any page open a WebSocket to any site, and only reports that page's origin,
        so the server must check it. A request without an origin comes from a program.
        """
        origin = request.headers.get("Origin", "").lower()
        if not origin or origin in self.origins:
            return True
        if origin != f"{request.scheme}://{request.host}".lower():
            return False
        # Anyone can point a host name of their own at this address (DNS rebinding). So a name other
        # than localhost is accepted only over TLS, where the certificate proves it.
        with suppress(ValueError):
            host = urlsplit(origin).hostname or ""
            return request.secure or host == "localhost" or bool(ipaddress.ip_address(host))
        return False

    def source_of(self, request: web.Request) -> str:
        """Returns the source of the client that made a request, even through a proxy."""
        address = parse_ip(request.remote or "::")
        # Each proxy appends the address of its own client, and the client may have forged the
        # entries before that. So the list is read from its end, up to the first untrusted hop.
        hops = ",".join(request.headers.getall("X-Forwarded-For", ())).split(",")
        while hops and any(address in network for network in self.proxies):
            try:
                address = parse_ip(_without_port(hops.pop().strip()))
            except ValueError:
                _warn_of_missing_address()
                break
        return source_of(str(address))


def _without_port(hop: str) -> str:
    """Removes the port from `1.2.3.4:5` or `[::1]:5`, which is how some proxies write a hop."""
    found = re.fullmatch(r"\[(.*)\](?::\d+)?|([^:]*):\d+", hop)
    return found[1] or found[2] or "" if found else hop


@cache
def _warn_of_missing_address() -> None:
    """Logs the warning only once."""
    log.warning(
        "warning: a proxy sent no IP address in X-Forwarded-For, so its visitors share the limits "
        "of one address"
    )
