"""Sends the feed, and answers retransmission requests from the same socket."""

import asyncio
import contextlib
import ipaddress
import logging
import socket
from collections.abc import Callable
from typing import Any, Final, cast

from bursa_net.token_bucket import TokenBucket, TokenBuckets
from bursa_protocol import Address, ProtocolError, mold
from bursa_server.config.tables import FeedConfig
from bursa_server.engine.batch import Batch, MessageRun
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.runtime.clock import Clock

_TICK_S: Final = 0.05
IDLE_HEARTBEAT_S: Final = 0.5
_REQUESTED_HEARTBEATS: Final = 5
_SEND_BUFFER_BYTES: Final = 4 << 20
# The end of a session is repeated at this many ticks, while the next session is held back.
END_REPEATS: Final = 5
# Source addresses can be forged, so retransmissions also have an overall rate limit. It is this
# many times the limit of one source.
_SOURCES_AT_FULL_RATE: Final = 4

log = logging.getLogger("bursa.feed")


class Publisher(asyncio.DatagramProtocol):
    """Sends market data as MoldUDP64 datagrams.

    `session` and `sequence` are the position of the next message. `source` is the address from
    which multicast is sent, or empty if that is unknown or the feed is unicast.
    """

    def __init__(
        self,
        config: FeedConfig,
        retransmission_buffer: RetransmissionBuffer,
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
        # A sandbox sets this to lose the next datagrams that hold updates.
        self.datagrams_to_drop = 0
        self.retransmitted = 0
        self.retransmissions_refused = 0
        self.retransmission_buffer = retransmission_buffer
        self.on_publish: Callable[[], object] = lambda: None
        self._config = config
        self._heartbeats_left = 0
        self._clock = clock
        self._transport: asyncio.DatagramTransport | None = None
        # The datagram that ended the last session, the number of times that it is still to be
        # repeated, and the datagrams that are held back until then.
        self._end_datagram = b""
        self._ends_left = 0
        self._held: list[bytes] = []
        rate = config.max_retransmissions_per_second
        self._by_source = TokenBuckets(rate, rate)
        rate *= _SOURCES_AT_FULL_RATE
        self._overall = TokenBucket(rate, rate, clock.steady_s())

    async def open(self, address: Address) -> None:
        """Opens the socket on `address`, which is where retransmission requests arrive."""
        sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            interface = socket.inet_aton(socket.gethostbyname(self._config.interface))
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
            sock.setsockopt(
                socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, self._config.multicast_ttl()
            )
            sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 1)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            sock.bind(address)
            sock.setblocking(False)
            host = socket.gethostbyname(self.destination.host)
            self.destination = Address(host, self.destination.port or _free_port())
            # Only multicast has a `source`. Unicast may pass through address translation, and its
            # subscriber has no other senders to filter out.
            if ipaddress.ip_address(host).is_multicast:
                senders = (sock.getsockname()[0], socket.inet_ntoa(interface))
                self.source = next((sender for sender in senders if sender != "0.0.0.0"), "")
                if not self._config.multicast_ttl():
                    # Linux obeys a TTL of 0 only while the group has a member on this machine.
                    group = socket.inet_aton(host) + interface
                    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        except OSError:
            sock.close()
            raise
        await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=sock)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def close(self) -> None:
        """Sends any datagrams that are held back, and closes the socket."""
        self._release_held()
        transport, self._transport = self._transport, None
        if transport is not None:
            transport.abort()

    def publish(self, batch: Batch) -> None:
        """Sends the updates of a durable batch, and keeps them for retransmission."""
        for each in batch.sessions:
            self.send(each.session, each.feed_sequence, each.updates)

    def send(self, session: str, sequence: int, runs: list[MessageRun]) -> None:
        """Sends each run as a datagram, from the given position on, and keeps it."""
        if session != self.session:
            if self.session:
                self._end_session()
            self.session = session
        datagrams = []
        for run in runs:
            datagrams.append(mold.pack_header(session, sequence, run.count) + run.data)
            self.retransmission_buffer.keep(session, sequence, run)
            sequence += run.count
        self.sequence = sequence
        if self.datagrams_to_drop and datagrams:
            del datagrams[: self.datagrams_to_drop]
            self.datagrams_to_drop = max(self.datagrams_to_drop - len(runs), 0)
            self.request_heartbeats()
        self._publish(datagrams)
        self.on_publish()

    def request_heartbeats(self) -> None:
        """Sends a heartbeat at the next idle ticks, so a new subscriber can tell if UDP works."""
        self._heartbeats_left = _REQUESTED_HEARTBEATS

    async def run(self) -> None:
        """Sends heartbeats and repeats the end of a session, until the task is cancelled.

        A heartbeat closely follows each burst of datagrams, so that subscribers soon notice if the
        last one was lost.
        """
        count_at_tick = count_at_heartbeat = -1
        idle_s = 0.0
        while True:
            await asyncio.sleep(_TICK_S)
            if self._ends_left:
                self._repeat_end()
                continue
            idle_s = idle_s + _TICK_S if self.datagrams == count_at_tick else 0.0
            is_due = (
                count_at_heartbeat != count_at_tick
                or self._heartbeats_left
                or idle_s >= IDLE_HEARTBEAT_S - _TICK_S
            )
            self._heartbeats_left = max(self._heartbeats_left - 1, 0)
            if idle_s and is_due:
                self._publish([self._empty_datagram(mold.HEARTBEAT)])
                count_at_heartbeat = self.datagrams
                idle_s = 0.0
            count_at_tick = self.datagrams

    def datagram_received(self, data: bytes, addr: tuple[str | Any, int]) -> None:
        """Answers a retransmission request, unless it is malformed, too old or over the limit."""
        now_s = self._clock.steady_s()
        reply = None
        allowed = self._by_source.bucket_for(addr[0], now_s).take(now_s) and self._overall.take(
            now_s
        )
        if allowed and len(data) == mold.HEADER_BYTES:
            with contextlib.suppress(ProtocolError):
                reply = self.retransmission_buffer.datagram(mold.parse_header(data))
        if reply is None:
            self.retransmissions_refused += 1
        else:
            self.retransmitted += 1
            self._send([reply], addr)

    def error_received(self, exc: Exception) -> None:
        self.dropped += 1
        log.warning("a datagram could not be sent", extra={"error": exc})

    def _empty_datagram(self, kind: int) -> bytes:
        return mold.pack_header(self.session, self.sequence, kind)

    def _publish(self, datagrams: list[bytes]) -> None:
        """Sends the next datagrams, or holds them back while a session's end is being repeated."""
        if not self._ends_left:
            self._broadcast(datagrams)
            return
        self._held += datagrams
        if len(self._held) * mold.MAX_DATAGRAM_BYTES > _SEND_BUFFER_BYTES:
            self._release_held()

    def _end_session(self) -> None:
        """Announces the end of the session, and holds back the next session for a few ticks.

        A client that has not seen the end would mistake the next session's low sequence numbers for
        duplicates. The pause gives it time to notice what it has missed, to request that, and to
        see the end again.
        """
        end = self._empty_datagram(mold.END_OF_SESSION)
        if self._ends_left:
            # Several days are passing at once. A pause for each would make the feed fall behind.
            self._publish([end] * END_REPEATS)
            return
        self._publish([end])
        self._end_datagram, self._ends_left = end, END_REPEATS

    def _repeat_end(self) -> None:
        self._broadcast([self._end_datagram])
        self._ends_left -= 1
        if not self._ends_left:
            held, self._held = self._held, []
            self._broadcast(held)

    def _release_held(self) -> None:
        """Sends the remaining repeats of the end at once, and then the held datagrams."""
        while self._ends_left:
            self._repeat_end()

    def _broadcast(self, datagrams: list[bytes]) -> None:
        self.datagrams += len(datagrams)
        self._send(datagrams, self.destination)

    def _send(self, datagrams: list[bytes], address: tuple[str, int]) -> None:
        transport, plain_address = self._transport, tuple(address)
        if transport is None:
            return
        buffered_bytes = cast(asyncio.WriteTransport, transport).get_write_buffer_size
        for datagram in datagrams:
            if buffered_bytes() > _SEND_BUFFER_BYTES:
                # Matching never waits for the network. Subscribers ask again for what they miss.
                self.dropped += 1
            else:
                transport.sendto(datagram, plain_address)


def _free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
