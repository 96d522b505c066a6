"""Counts the feed's messages, and times the arrival of the generator's own orders there."""

import ipaddress
import select
import socket
import time
from collections import OrderedDict
from contextlib import ExitStack, suppress
from typing import Final

from bursa_client.marketdata.sockets import open_socket
from bursa_loadtest.load.connection import TIMEOUT_S
from bursa_loadtest.load.plan import LoadError
from bursa_loadtest.load.tracker import AnswerCounts, count_latency
from bursa_protocol import Address, Channel, OrderAdded, Unavailable, decode_update, mold
from bursa_protocol.codec import decode_feed

# The server sends a few heartbeats after each greeting, so multicast must show itself this soon.
_PROBE_S: Final = 0.5
_GREETING_ATTEMPTS: Final = 100
_READS_PER_TURN: Final = 256
_MAX_UNMATCHED: Final = 200_000


class FeedListener:
    """Follows the feed by multicast or, if that does not reach this machine, over TCP.

    `messages` comes from the sequence numbers, so it includes every kind of message, and also the
    `lost` ones that did not arrive. The listener asks for no retransmission.
    """

    def __init__(self, address: Address, times_orders: bool) -> None:
        self.counts = AnswerCounts()
        self.messages = self.lost = 0
        self._times_orders = times_orders
        # An order's report and its update may arrive in either order. The first leaves its time
        # here, under the order's symbol and number. Many never get a match, such as other users'
        # orders, so the oldest are dropped.
        self._unmatched: OrderedDict[tuple[str, int], int] = OrderedDict()
        self._unread = b""
        with ExitStack() as cleanup:
            service, self._channel = _greet(address)
            cleanup.enter_context(service)
            multicast = _join(self._channel, service.getsockname()[0])
            if multicast is None:
                position = mold.pack_header(self._channel.session, self._channel.sequence, 0)
                service.sendall(mold.STREAM_REQUEST + position)
                if not (answer := _read_block(service))[:1].isascii():
                    raise LoadError(f"the feed at {address} refused: {decode_update(answer)}")
                cleanup.pop_all()
        self._socket = multicast or service
        self._is_multicast = multicast is not None
        self._socket.setblocking(False)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def receive(self) -> None:
        """Handles what has arrived."""
        with suppress(BlockingIOError):
            for _ in range(_READS_PER_TURN):
                data, source = self._socket.recvfrom(1 << 16)
                if not self._is_multicast:
                    if not data:
                        raise LoadError("the server closed the connection of the feed")
                    datagrams, self._unread = mold.split(self._unread + data)
                    for datagram in datagrams:
                        self._on_datagram(datagram)
                # Another exchange may be sending to the same group.
                elif source[1] == self._channel.request_port and (
                    self._channel.source in ("", source[0])
                ):
                    self._on_datagram(data)

    def expect_order(self, symbol: str, ref: int, due_ns: int) -> None:
        """Notes that the order with this number on the feed is the generator's."""
        if (arrived_ns := self._match((symbol, ref), due_ns)) is not None:
            self._count(due_ns, arrived_ns)

    def _on_datagram(self, datagram: bytes) -> None:
        now_ns = time.monotonic_ns()
        header = mold.parse_header(datagram)
        first, end = (n - self._channel.sequence for n in (header.sequence, header.end[1]))
        if end <= self.messages:
            return
        self.lost += max(first - self.messages, 0)
        self.messages = end
        if self._times_orders:
            for update in decode_feed(mold.parse_datagram(datagram)[1]):
                if isinstance(update, OrderAdded):
                    due_ns = self._match((update.symbol, update.ref), now_ns)
                    if due_ns is not None:
                        self._count(due_ns, now_ns)

    def _match(self, order: tuple[str, int], time_ns: int) -> int | None:
        """Returns the time that the other half of a pair left, or else leaves `time_ns`."""
        if (other_ns := self._unmatched.pop(order, None)) is None:
            self._unmatched[order] = time_ns
            if len(self._unmatched) > _MAX_UNMATCHED:
                self._unmatched.popitem(last=False)
        return other_ns

    def _count(self, due_ns: int, arrived_ns: int) -> None:
        count_latency(self.counts.of_stage_at(due_ns).feed_latencies, arrived_ns - due_ns)


def _greet(address: Address) -> tuple[socket.socket, Channel]:
    """Connects to the snapshot service, and waits out its rate limit, which the workers share."""
    for _ in range(_GREETING_ATTEMPTS):
        service = socket.create_connection(address, TIMEOUT_S)
        greeting = decode_update(_read_block(service))
        if isinstance(greeting, Channel):
            return service, greeting
        service.close()
        if not isinstance(greeting, Unavailable):
            break
        time.sleep(0.1)
    raise LoadError(f"the feed at {address} refused: {greeting}")


def _read_block(service: socket.socket) -> bytes:
    """Reads one length-prefixed message, and nothing after it."""
    data = b""
    while len(data) < 2 or len(data) < 2 + int.from_bytes(data[:2]):
        if not (byte := service.recv(1)):
            raise LoadError("the server closed the connection of the feed")
        data += byte
    return data[2:]


def _join(channel: Channel, interface: str) -> socket.socket | None:
    """Returns a socket on which the multicast feed arrives, or None if there can be none.

    A feed that is sent to a single host is left to the handler for which it is meant.
    """
    with suppress(OSError, ValueError):
        if ipaddress.ip_address(channel.host).is_multicast:
            sock = open_socket(Address(channel.host, channel.port), interface)
            if select.select([sock], [], [], _PROBE_S)[0]:
                return sock
            sock.close()
    return None
