"""Finds the source address of a request, and decides which pages may open the WebSocket."""

import ipaddress
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from aiohttp import web

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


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
        """Returns the client's address, by which connections and failed logins are limited.

        For IPv6 it returns the /64 network, because one customer usually has all of it.
        """
        address = ipaddress.ip_address(request.remote or "::")
        # Each proxy appends the address of its own client, and the client may have forged the
        # entries before that. So the list is read from its end, up to the first untrusted hop.
        hops = ",".join(request.headers.getall("X-Forwarded-For", ())).split(",")
        with suppress(ValueError):
            while hops and any(address in network for network in self.proxies):
                address = ipaddress.ip_address(hops.pop().strip())
        if isinstance(address, ipaddress.IPv4Address):
            return str(address)
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
