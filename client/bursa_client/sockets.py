"""The two UDP sockets of a subscriber."""

import asyncio
import contextlib
import ipaddress
import socket
from collections.abc import Callable
from typing import Any, Final

from bursa_protocol import Address

_RECEIVE_BUFFER_BYTES: Final = 8 << 20

Receiver = Callable[[bytes, Any], object]


class _Endpoint(asyncio.DatagramProtocol):
    def __init__(self, receiver: Receiver) -> None:
        self.datagram_received = receiver  # type: ignore[method-assign,assignment]


async def listen(
    destination: Address, interface: str, receiver: Receiver
) -> asyncio.DatagramTransport:
    """Receives what is sent to `destination`, joining it on `interface` if it is a group."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        is_group = ipaddress.ip_address(destination.host).is_multicast
        if is_group:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Linux caps the size silently; macOS refuses one that is too large.
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        sock.bind(destination)
        if is_group:
            membership = socket.inet_aton(destination.host) + socket.inet_aton(interface)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        sock.setblocking(False)
    except OSError:
        sock.close()
        raise
    loop = asyncio.get_running_loop()
    return (await loop.create_datagram_endpoint(lambda: _Endpoint(receiver), sock=sock))[0]
