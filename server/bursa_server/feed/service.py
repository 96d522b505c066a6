"""The feed's TCP service, which greets a subscriber and then answers one request."""

import asyncio
import datetime as dt
import errno
import logging
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Final

from bursa_net.listener import TcpListener
from bursa_net.streams import StreamConnection
from bursa_net.token_bucket import TokenBuckets
from bursa_protocol import (
    Address,
    Channel,
    ProtocolError,
    SettlementRecord,
    Unavailable,
    Update,
    encode,
    mold,
)
from bursa_protocol.codec import EVENT_ENDED
from bursa_server.config.tables import FeedConfig
from bursa_server.errors import BursaError, StorageError
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.tcp_feed import TcpFeed
from bursa_server.runtime import descriptors
from bursa_server.runtime.clock import Clock

MAX_CONNECTIONS: Final = 64
REQUEST_DEADLINE_S: Final = 5
SEND_DEADLINE_S: Final = 60
# The most memory that slow readers may hold in earlier snapshots.
MAX_HELD_BYTES: Final = 16 << 20
# The pause after a piece of work, as a multiple of the time for which it stopped matching.
PAUSE_FACTOR: Final = 9
RECORDS_PER_SLICE: Final = 128
_FREE_PORT_ATTEMPTS: Final = 20
_CHUNK_BYTES: Final = 64 << 10
_ARGUMENT_BYTES: Final = {mold.STREAM_REQUEST: mold.HEADER_BYTES, mold.HISTORY_REQUEST: 16}
# The event loop's timers round a shorter pause down to none.
_MIN_PAUSE_S: Final = 0.001

log = logging.getLogger("bursa.feed")


def encode_snapshot(
    session: str, sequence: int, updates: Iterable[Update], marks_events: bool
) -> bytes:
    """Returns the blocks of a snapshot, after which the feed continues at the given position."""
    mark = [EVENT_ENDED] if marks_events else []
    messages = [mold.pack_header(session, sequence, 0), *map(encode, updates), *mark, b""]
    return b"".join(map(mold.block, messages))


class FeedService(ABC):
    """Greets each connection with a `Channel`, and then serves at most one request.

    The request is for a snapshot, for the feed over TCP, or for settlement prices. A subclass
    supplies their contents, from a market or from a recording.
    """

    def __init__(self, publisher: Publisher, config: FeedConfig, clock: Clock) -> None:
        self.served = 0
        self.refused = 0
        self.listener: TcpListener[StreamConnection] = TcpListener(
            partial(StreamConnection, self._serve),
            lambda: descriptors.listener_limit(MAX_CONNECTIONS),
        )
        self.tcp_feed = TcpFeed(publisher, clock)
        self._publisher = publisher
        self._clock = clock
        self._listen = config.listen
        self._rate = config.max_snapshots_per_second
        self._by_source = TokenBuckets(self._rate, self._rate)
        # The snapshot that each connection is being sent, oldest first.
        self._sending: dict[asyncio.StreamWriter, bytes] = {}
        self._history_turn = asyncio.Lock()

    async def bind(self) -> Address:
        """Binds the same port number for snapshots over TCP and for retransmissions over UDP.

        If the port is left to the system, the TCP port that it picks may be taken for UDP, so this
        retries.
        """
        wanted = Address.parse(self._listen)
        attempts = 1 if wanted.port else _FREE_PORT_ATTEMPTS
        while True:
            address = self.listener.bind(wanted)
            try:
                await self._publisher.open(address)
            except OSError as error:
                self.listener.close()
                attempts -= 1
                if not attempts or error.errno != errno.EADDRINUSE:
                    raise
            else:
                return address

    def close(self) -> None:
        self.listener.close()
        self.tcp_feed.close()

    @abstractmethod
    def _describe_market(self) -> tuple[int, int, int]:
        """Returns the market's time, its identity and the speed of its clock."""

    @abstractmethod
    async def _snapshot(self) -> bytes:
        """Returns an encoded snapshot that is no older than the call."""

    @abstractmethod
    def _settlements(self, first: dt.date, last: dt.date) -> Iterator[SettlementRecord]:
        """Returns the prices of these days. The text of a BursaError is sent to the client."""

    async def _stream(self, connection: StreamConnection, wanted: mold.Header) -> str:
        """Sends the feed over TCP until the connection ends, or returns why it cannot."""
        # The feed over TCP has a limit of its own.
        self.listener.connections.discard(connection)
        return await self.tcp_feed.serve(connection, wanted[:2])

    async def _serve(self, connection: StreamConnection) -> None:
        now, identity, speed = self._describe_market()
        writer, source, publisher = connection.writer, connection.source, self._publisher
        now_s = self._clock.steady_s()
        if self._by_source.bucket_for(source, now_s).take(now_s):
            port = writer.get_extra_info("sockname")[1]
            position = (publisher.session, publisher.sequence)
            channel = Channel(
                now, *publisher.destination, port, *position, identity, speed, publisher.source
            )
            writer.write(mold.block(encode(channel)))
            publisher.request_heartbeats()
            refusal = await self._answer(connection)
        else:
            refusal = f"over the limit of {self._rate} snapshots a second from {source}"
        if refusal:
            self.refused += 1
            writer.write(mold.block(encode(Unavailable(now, refusal))))

    async def _answer(self, connection: StreamConnection) -> str:
        """Reads the request and answers it. Returns why it is refused, or an empty string."""
        try:
            async with asyncio.timeout(REQUEST_DEADLINE_S):
                request = await connection.reader.readexactly(1)
                argument = await connection.reader.readexactly(_ARGUMENT_BYTES.get(request, 0))
            if request == mold.STREAM_REQUEST:
                return await self._stream(connection, mold.parse_header(argument))
        except (asyncio.IncompleteReadError, ProtocolError):
            return ""
        if request == mold.HISTORY_REQUEST:
            return await self._send_history(connection.writer, argument)
        if request == mold.SNAPSHOT_REQUEST:
            self._publisher.request_heartbeats()
            async with asyncio.timeout(SEND_DEADLINE_S):
                await self._send(connection.writer, await self._snapshot())
            self.served += 1
        return ""

    async def _send_history(self, writer: asyncio.StreamWriter, dates: bytes) -> str:
        """Sends settlement prices in slices, as fast as the client reads them."""
        try:
            first, last = (dt.date.fromisoformat(each.decode()) for each in (dates[:8], dates[8:]))
        except ValueError:
            return "the request must give two dates, each as YYYYMMDD"
        try:
            records = self._settlements(first, last)
            while data := await self._next_slice(records):
                writer.write(data)
                async with asyncio.timeout(SEND_DEADLINE_S):
                    await writer.drain()
        except StorageError as error:
            log.error("the settlement history cannot be read", extra={"error": error})
            return "the settlement history cannot be read: tell the operator"
        except BursaError as error:
            return str(error)
        writer.write(mold.block(b""))
        return ""

    async def _next_slice(self, records: Iterator[SettlementRecord]) -> bytes:
        """Encodes some records. All clients take turns, so more of them take no more time."""
        async with self._history_turn:
            started_s = self._clock.steady_s()
            data = b"".join(mold.block(encode(each)) for each in islice(records, RECORDS_PER_SLICE))
            took_s = self._clock.steady_s() - started_s
            await asyncio.sleep(max(took_s * PAUSE_FACTOR, _MIN_PAUSE_S))
        return data

    async def _send(self, writer: asyncio.StreamWriter, snapshot: bytes) -> None:
        """Sends a snapshot. The oldest transfers are aborted first if they hold too much memory."""
        while self._bytes_held_besides(snapshot) > MAX_HELD_BYTES:
            oldest = next(iter(self._sending))
            del self._sending[oldest]
            oldest.transport.abort()
        self._sending[writer] = snapshot
        try:
            for start in range(0, len(snapshot), _CHUNK_BYTES):
                writer.write(snapshot[start : start + _CHUNK_BYTES])
                await writer.drain()
        finally:
            self._sending.pop(writer, None)

    def _bytes_held_besides(self, snapshot: bytes) -> int:
        sizes = {id(other): len(other) for other in self._sending.values() if other is not snapshot}
        return sum(sizes.values())
