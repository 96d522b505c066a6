"""Sends the feed, and answers retransmission requests from the same socket."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
from collections.abc import Callable
from typing import Any, Final, cast

from bursa_protocol import Address, ProtocolError, mold
from bursa_server.config.tables import FeedConfig
from bursa_server.engine.batch import Batch
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.token_bucket import TokenBucket, TokenBuckets

_BEAT_S: Final = 0.05
IDLE_HEARTBEAT_S: Final = 0.5
_PROMPTED_BEATS: Final = 5
_SEND_BUFFER_BYTES: Final = 4 << 20
# The end of a session is said again at this many beats, while the next session waits.
END_REPEATS: Final = 5
# Source addresses can be forged, so all of them together have a limit too, as a multiple of one's.
_SOURCES_AT_FULL_RATE: Final = 4

log = logging.getLogger("bursa.feed")


class Publisher(asyncio.DatagramProtocol):
    def __init__(
        self,
        config: FeedConfig,
        backlog: RetransmissionBuffer,
        clock: Clock,
        session: str,
        sequence: int,
    ) -> None:
        self.session = session
        self.sequence = sequence
        self.destination = Address.parse(config.destination)
        self.source = ""
        self.datagrams = 0
        self.dropped = 0
        self.retransmitted = 0
        self.retransmissions_refused = 0
        self.backlog = backlog
        self.on_news: Callable[[], object] = lambda: None
        self._config = config
        self._prompted_beats = 0
        self._clock = clock
        self._transport: asyncio.DatagramTransport | None = None
        # The end of the last session, how often it is still to be said, and what waits for that.
        self._end = b""
        self._ends_left = 0
        self._waiting: list[bytes] = []
        rate = config.max_retransmissions_per_second
        self._by_source = TokenBuckets(rate, rate)
        rate *= _SOURCES_AT_FULL_RATE
        self._overall = TokenBucket(rate, rate, clock.steady_s())

    async def open(self, address: Address) -> None:
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            interface = socket.inet_aton(socket.gethostbyname(self._config.interface))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, self._config.hops())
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
                if not self._config.hops():
                    # Linux heeds a TTL of 0 only while the group has a member on this machine.
                    group = socket.inet_aton(host) + interface
                    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        except OSError:
            sock.close()
            raise
        await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=sock)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def close(self) -> None:
        self._stop_waiting()
        transport, self._transport = self._transport, None
        if transport is not None:
            transport.abort()

    def publish(self, batch: Batch) -> None:
        for page in batch.sessions:
            if page.session != self.session:
                if self.session:
                    self._end_session()
                self.session = page.session
            self.sequence = page.feed_sequence
            for run in page.updates:
                self._announce(run.count, run.data)
                self.sequence += run.count
        self.backlog.add(batch)
        self.on_news()

    def prompt(self) -> None:
        """Fills the next beats, so that a newcomer soon knows whether datagrams reach it."""
        self._prompted_beats = _PROMPTED_BEATS

    async def run(self) -> None:
        """A heartbeat follows each burst at once, so that a lost last packet is soon noticed."""
        seen = beaten = -1
        idle_s = 0.0
        while True:
            await asyncio.sleep(_BEAT_S)
            if self._ends_left:
                self._repeat_end()
                continue
            idle_s = idle_s + _BEAT_S if self.datagrams == seen else 0.0
            is_due = beaten != seen or self._prompted_beats or idle_s >= IDLE_HEARTBEAT_S - _BEAT_S
            self._prompted_beats = max(self._prompted_beats - 1, 0)
            if idle_s and is_due:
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
                reply = self.backlog.datagram(mold.parse_header(data))
        if reply is None:
            self.retransmissions_refused += 1
        else:
            self.retransmitted += 1
            self._send(reply, addr)

    def error_received(self, exc: Exception) -> None:
        self.dropped += 1
        log.warning("a datagram could not be sent", extra={"error": exc})

    def _announce(self, count: int, blocks: bytes = b"") -> None:
        datagram = mold.pack_header(self.session, self.sequence, count) + blocks
        if not self._ends_left:
            self._broadcast(datagram)
            return
        self._waiting.append(datagram)
        if len(self._waiting) * mold.MAX_DATAGRAM_BYTES > _SEND_BUFFER_BYTES:
            self._stop_waiting()

    def _end_session(self) -> None:
        """A client that has not seen the end takes the next session's low numbers for repeats.

        So it gets time to notice what it has missed, to ask for that, and to see the end again.
        """
        if self._ends_left:
            # Whole days are passing at once, and the feed must not fall behind by a pause for each.
            for _ in range(END_REPEATS):
                self._announce(mold.END_OF_SESSION)
            return
        self._announce(mold.END_OF_SESSION)
        self._end = mold.pack_header(self.session, self.sequence, mold.END_OF_SESSION)
        self._ends_left = END_REPEATS

    def _repeat_end(self) -> None:
        self._broadcast(self._end)
        self._ends_left -= 1
        if not self._ends_left:
            waiting, self._waiting = self._waiting, []
            for datagram in waiting:
                self._broadcast(datagram)

    def _stop_waiting(self) -> None:
        while self._ends_left:
            self._repeat_end()

    def _broadcast(self, datagram: bytes) -> None:
        self.datagrams += 1
        self._send(datagram, self.destination)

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
