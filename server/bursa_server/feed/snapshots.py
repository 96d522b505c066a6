"""The TCP service that tells a subscriber where the feed is, and sends snapshots of the books."""

import asyncio
import secrets
from contextlib import closing
from functools import partial
from typing import Final

from bursa_net.listener import TcpListener
from bursa_net.streams import StreamConnection
from bursa_net.token_bucket import TokenBuckets
from bursa_protocol import Channel, ProtocolError, Unavailable, encode, mold
from bursa_server.config.tables import FeedConfig
from bursa_server.engine.engine import Engine
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.tcp_feed import TcpFeed
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.runtime import descriptors, pauses
from bursa_server.runtime.disk import Disk, read_whole

MAX_CONNECTIONS: Final = 64
REQUEST_DEADLINE_S: Final = 5
SEND_DEADLINE_S: Final = 60
# A snapshot with more orders than this is encoded by a forked process.
MAX_ORDERS_INLINE: Final = 5000
# The most memory that slow readers may hold in earlier snapshots.
MAX_HELD_BYTES: Final = 16 << 20
_CHUNK_BYTES: Final = 64 << 10
# The pause between two captures, as a multiple of the time for which a capture stopped matching.
_PAUSE_FACTOR: Final = 9


class SnapshotService:
    """Greets each connection with a `Channel`, and then serves at most one request.

    The request is either for a snapshot, or for the feed over TCP.
    """

    def __init__(
        self, engine: Engine, publisher: Publisher, config: FeedConfig, disk: Disk
    ) -> None:
        self.served = 0
        self.refused = 0
        self.listener: TcpListener[StreamConnection] = TcpListener(
            partial(StreamConnection, self._serve),
            lambda: descriptors.listener_limit(MAX_CONNECTIONS),
        )
        self.tcp_feed = TcpFeed(publisher, engine.clock)
        self._engine = engine
        self._publisher = publisher
        self._rate = config.max_snapshots_per_second
        self._by_source = TokenBuckets(self._rate, self._rate)
        self._next_capture: asyncio.Task[bytes] | None = None
        # The snapshot that each connection is being sent, oldest first.
        self._sending: dict[asyncio.StreamWriter, bytes] = {}
        self._next_capture_s = 0.0
        self._capturing = asyncio.Lock()
        self._disk = disk
        # A forked process writes its snapshot to this file. Recovery removes it after a crash.
        self._scratch = f"snapshots/feed.{secrets.token_hex(8)}.tmp"

    def close(self) -> None:
        self.listener.close()
        self.tcp_feed.close()
        if self._next_capture is not None:
            self._next_capture.cancel()

    async def _serve(self, connection: StreamConnection) -> None:
        engine = self._engine
        reader, writer, source = connection.reader, connection.writer, connection.source
        now = max(engine.clock.now(), engine.now)
        now_s = engine.clock.steady_s()
        if not self._by_source.bucket_for(source, now_s).take(now_s):
            self.refused += 1
            text = f"over the limit of {self._rate} snapshots a second from {source}"
            writer.write(mold.block(encode(Unavailable(now, text))))
            return
        publisher = self._publisher
        port = writer.get_extra_info("sockname")[1]
        identity = engine.market.settings.identity
        position = (publisher.session, publisher.sequence)
        speed = engine.clock.speed
        channel = Channel(
            now, *publisher.destination, port, *position, identity, speed, publisher.source
        )
        writer.write(mold.block(encode(channel)))
        publisher.request_heartbeats()
        try:
            async with asyncio.timeout(REQUEST_DEADLINE_S):
                request = await reader.readexactly(1)
                if request == mold.STREAM_REQUEST:
                    wanted = mold.parse_header(await reader.readexactly(mold.HEADER_BYTES))
        except (asyncio.IncompleteReadError, ProtocolError):
            return
        if request == mold.SNAPSHOT_REQUEST:
            publisher.request_heartbeats()
            async with asyncio.timeout(SEND_DEADLINE_S):
                await self._send(writer, await self._shared_snapshot())
            self.served += 1
        elif request == mold.STREAM_REQUEST:
            # The feed over TCP has a limit of its own.
            self.listener.connections.discard(connection)
            if text := await self.tcp_feed.serve(connection, wanted[:2]):
                self.refused += 1
                writer.write(mold.block(encode(Unavailable(now, text))))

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

    async def _shared_snapshot(self) -> bytes:
        """Returns the next snapshot. All connections that ask before it is captured share it."""
        if self._next_capture is None:
            self._next_capture = asyncio.create_task(self._capture_after_pause())
        return await asyncio.shield(self._next_capture)

    async def _capture_after_pause(self) -> bytes:
        async with self._capturing:
            pause_s = self._next_capture_s - self._engine.clock.steady_s()
            if pause_s > 0:
                await asyncio.sleep(pause_s)
            capture = await self._engine.read(self._capture)
            if isinstance(capture, bytes):
                return capture
            try:
                await capture
                return await asyncio.to_thread(read_whole, self._disk, self._scratch)
            finally:
                self._disk.remove(self._scratch)

    def _capture(self) -> "bytes | asyncio.Future[None]":
        """Returns the encoded snapshot, or a future that is done once the scratch file holds it.

        A market with many orders is encoded by a forked process, so that a new subscriber cannot
        stall matching.
        """
        self._next_capture = None
        started_s = self._engine.clock.steady_s()
        orders = self._engine.market.open_orders()
        with pauses.SNAPSHOT:
            is_small = orders <= MAX_ORDERS_INLINE
            capture = (
                self._encode() if is_small else self._disk.run_in_background(self._write_scratch)
            )
        took_s = self._engine.clock.steady_s() - started_s
        self._next_capture_s = started_s + took_s * (1 + _PAUSE_FACTOR)
        return capture

    def _encode(self) -> bytes:
        header = mold.pack_header(self._publisher.session, self._publisher.sequence, 0)
        messages = [header, *map(encode, snapshot_updates(self._engine.market)), b""]
        return b"".join(map(mold.block, messages))

    def _write_scratch(self) -> None:
        with closing(self._disk.open(self._scratch, write=True)) as file:
            file.truncate(0)
            file.append(self._encode())
