"""Who a request is from, and whether the page that made it may use the WebSocket."""

import ipaddress
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from aiohttp import web

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


@dataclass(frozen=True)
class Access:
    """`origins` are in lower case. What one of the `proxies` says of its client is believed."""

    origins: frozenset[str] = frozenset()
    proxies: tuple[Network, ...] = ()

    def admits(self, request: web.Request) -> bool:
        """A browser lets any page open a WebSocket, and only tells us which page it was."""
        origin = request.headers.get("Origin", "").lower()
        if not origin or origin in self.origins:
            return True
        if origin != f"{request.scheme}://{request.host}".lower():
            return False
        # Anyone can point a name of their own at this address. Only a certificate vouches for one.
        with suppress(ValueError):
            host = urlsplit(origin).hostname or ""
            return request.secure or host == "localhost" or bool(ipaddress.ip_address(host))
        return False

    def source(self, request: web.Request) -> str:
        """An IPv6 source is its /64, which is what one subscriber is given."""
        address = ipaddress.ip_address(request.remote or "::")
        # Each proxy appends its own client. Whatever is before that, the client may have made up.
        hops = ",".join(request.headers.getall("X-Forwarded-For", ())).split(",")
        with suppress(ValueError):
            while hops and any(address in network for network in self.proxies):
                address = ipaddress.ip_address(hops.pop().strip())
        if isinstance(address, ipaddress.IPv4Address):
            return str(address)
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
