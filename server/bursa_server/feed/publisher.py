"""Sends the feed, and answers retransmission requests from the same socket."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
from typing import Any, Final, cast

from bursa_protocol import Address, ProtocolError, mold
from bursa_server.config.tables import FeedConfig
from bursa_server.engine.batch import Batch
from bursa_server.feed.backlog import Backlog
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.throttle import Bucket, Buckets

_BEAT_S: Final = 0.05
_IDLE_HEARTBEAT_S: Final = 1.0
_SEND_BUFFER_BYTES: Final = 4 << 20
# Source addresses can be forged, so all of them together have a limit too, as a multiple of one's.
_SOURCES_AT_FULL_RATE: Final = 4

log = logging.getLogger("bursa.feed")


class Publisher(asyncio.DatagramProtocol):
    def __init__(
        self, config: FeedConfig, backlog: Backlog, clock: Clock, session: str, sequence: int
    ) -> None:
        self.session = session
        self.sequence = sequence
        self.destination = Address.parse(config.destination)
        self.source = ""
        self.datagrams = 0
        self.dropped = 0
        self.retransmitted = 0
        self.retransmissions_refused = 0
        self._config = config
        self._backlog = backlog
        self._clock = clock
        self._transport: asyncio.DatagramTransport | None = None
        rate = config.max_retransmissions_per_second
        self._by_source = Buckets(rate, rate)
        rate *= _SOURCES_AT_FULL_RATE
        self._overall = Bucket(rate, rate, clock.steady_s())

    async def open(self, address: Address) -> None:
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            interface = socket.inet_aton(socket.gethostbyname(self._config.interface))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, self._config.ttl)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            sock.bind(address)
            sock.setblocking(False)
            host = socket.gethostbyname(self.destination.host)
            self.destination = Address(host, self.destination.port or _free_port())
            # Unicast may pass through address translation, and needs no telling apart.
            if ipaddress.ip_address(host).is_multicast:
                senders = (sock.getsockname()[0], socket.inet_ntoa(interface))
                self.source = next((each for each in senders if each != "0.0.0.0"), "")
        except OSError:
            sock.close()
            raise
        await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=sock)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            transport.abort()

    def publish(self, batch: Batch) -> None:
        for page in batch.pages:
            if page.session != self.session:
                if self.session:
                    self._announce(mold.END_OF_SESSION)
                self.session = page.session
            self.sequence = page.feed_sequence
            for run in page.updates:
                self._announce(run.count, run.data)
                self.sequence += run.count
        self._backlog.add(batch)

    async def run(self) -> None:
        """A heartbeat follows each burst at once, so that a lost last packet is soon noticed."""
        seen = beaten = -1
        idle_s = 0.0
        while True:
            await asyncio.sleep(_BEAT_S)
            idle_s = idle_s + _BEAT_S if self.datagrams == seen else 0.0
            if idle_s and (beaten != seen or idle_s >= _IDLE_HEARTBEAT_S - _BEAT_S):
                self._announce(mold.HEARTBEAT)
                beaten = self.datagrams
                idle_s = 0.0
            seen = self.datagrams

    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        now_s = self._clock.steady_s()
        reply = None
        allowed = self._by_source.of(addr[0], now_s).take(now_s) and self._overall.take(now_s)
        if allowed and len(data) == mold.HEADER_BYTES:
            with contextlib.suppress(ProtocolError):
                reply = self._backlog.datagram(mold.parse_header(data))
        if reply is None:
            self.retransmissions_refused += 1
        else:
            self.retransmitted += 1
            self._send(reply, addr)

    def error_received(self, exc: Exception) -> None:
        self.dropped += 1
        log.warning("a datagram could not be sent", extra={"error": exc})

    def _announce(self, count: int, blocks: bytes = b"") -> None:
        self.datagrams += 1
        self._send(mold.pack_header(self.session, self.sequence, count) + blocks, self.destination)

    def _send(self, datagram: bytes, address: tuple[str, int]) -> None:
        transport = self._transport
        if transport is None:
            return
        if cast(asyncio.WriteTransport, transport).get_write_buffer_size() > _SEND_BUFFER_BYTES:
            # Matching never waits for the network. Subscribers ask again for what they miss.
            self.dropped += 1
        else:
            transport.sendto(datagram, tuple(address))


def _free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
