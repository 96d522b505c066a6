"""Turns a client's IP address into its source, which is what limits are counted by."""

import ipaddress
from functools import lru_cache
from typing import Final

# One customer usually has a whole IPv6 network of this size.
_IPV6_PREFIX_BITS: Final = 64


def parse_ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    """Parses an IP address, and unwraps an IPv4 address inside IPv6. Raises ValueError."""
    address = ipaddress.ip_address(host)
    return getattr(address, "ipv4_mapped", None) or address


@lru_cache(maxsize=1024)
def source_of(host: str) -> str:
    """Returns an IPv4 address as it is, and the /64 network of an IPv6 address."""
    if ":" not in host:
        return host
    address = parse_ip(host)
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(ipaddress.IPv6Network((int(address), _IPV6_PREFIX_BITS), strict=False))
