"""A subscriber's UDP sockets."""

import asyncio
import contextlib
import ipaddress
import socket
import sys
from collections.abc import Callable
from typing import Any, Final

from bursa_protocol import Address, mold

_RECEIVE_BUFFER_BYTES: Final = 8 << 20

Receiver = Callable[[bytes, Any], object]


class _DatagramEndpoint(asyncio.DatagramProtocol):
    def __init__(self, receiver: Receiver) -> None:
        self.datagram_received = receiver  # type: ignore[method-assign,assignment]


class FeedSockets:
    """Two sockets: one receives the feed, and the other requests and receives retransmissions."""

    def __init__(self, on_feed: Receiver, on_retransmission: Receiver) -> None:
        # The address to which the feed is sent, or None while the sockets are closed.
        self.destination: Address | None = None
        self._receivers = (on_feed, on_retransmission)
        self._transports: list[asyncio.DatagramTransport] = []

    async def open(self, destination: Address, interface: str, local_host: str) -> None:
        """Opens both sockets, after closing any earlier ones. Raises OSError if either fails."""
        self.close()
        addresses = (destination, Address(local_host, 0))
        try:
            for address, receiver in zip(addresses, self._receivers, strict=True):
                self._transports.append(await listen(address, interface, receiver))
        except OSError:
            self.close()
            raise
        self.destination = destination

    def request_retransmission(self, server: Address, request: mold.Header) -> None:
        if self.destination is not None:
            self._transports[1].sendto(mold.pack_header(*request), tuple(server))

    def close(self) -> None:
        for transport in self._transports:
            transport.abort()
        self._transports = []
        self.destination = None


async def listen(
    destination: Address, interface: str, receiver: Receiver
) -> asyncio.DatagramTransport:
    """Passes each datagram that is sent to `destination` to `receiver`."""
    sock = open_socket(destination, interface)
    loop = asyncio.get_running_loop()
    return (await loop.create_datagram_endpoint(lambda: _DatagramEndpoint(receiver), sock=sock))[0]


def open_socket(destination: Address, interface: str) -> socket.socket:
    """Opens a socket that receives on `destination`. A multicast group is joined on `interface`."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        is_group = ipaddress.ip_address(destination.host).is_multicast
        if is_group:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Linux silently caps the size, but macOS refuses a size that is too large.
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        # Binding to the group keeps out other groups' datagrams, but Windows does not allow it.
        sock.bind(("", destination.port) if is_group and sys.platform == "win32" else destination)
        if is_group:
            membership = socket.inet_aton(destination.host) + socket.inet_aton(interface)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        sock.setblocking(False)
    except OSError:
        sock.close()
        raise
    return sock
