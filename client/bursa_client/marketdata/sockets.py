"""The two UDP sockets of a subscriber: one for the feed, and one to ask for repairs."""

import asyncio
import contextlib
import ipaddress
import socket
from collections.abc import Callable
from typing import Any, Final

from bursa_protocol import Address, mold

_RECEIVE_BUFFER_BYTES: Final = 8 << 20

Receiver = Callable[[bytes, Any], object]


class _Endpoint(asyncio.DatagramProtocol):
    def __init__(self, receiver: Receiver) -> None:
        self.datagram_received = receiver  # type: ignore[method-assign,assignment]


class Pair:
    def __init__(self, on_feed: Receiver, on_repair: Receiver) -> None:
        # None while they are closed.
        self.destination: Address | None = None
        self._receivers = (on_feed, on_repair)
        self._transports: list[asyncio.DatagramTransport] = []

    async def open(self, destination: Address, interface: str, local_host: str) -> None:
        self.close()
        addresses = (destination, Address(local_host, 0))
        try:
            for address, receiver in zip(addresses, self._receivers, strict=True):
                self._transports.append(await listen(address, interface, receiver))
        except OSError:
            self.close()
            raise
        self.destination = destination

    def ask(self, server: Address, request: mold.Header) -> None:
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
