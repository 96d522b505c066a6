"""The TCP service that tells a subscriber where the feed is, and what it has missed."""

import asyncio
import secrets
from contextlib import closing
from typing import Final

from bursa_protocol import Channel, ProtocolError, Unavailable, encode, mold
from bursa_server.config.tables import FeedConfig
from bursa_server.engine.engine import Engine
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.tcp_feed import TcpFeed
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.runtime import pauses
from bursa_server.runtime.disk import Disk, read_whole
from bursa_server.runtime.listener import BoundedListener
from bursa_server.runtime.token_bucket import TokenBuckets

MAX_CONNECTIONS: Final = 64
REQUEST_DEADLINE_S: Final = 5
SEND_DEADLINE_S: Final = 60
MAX_ORDERS_INLINE: Final = 5000
# Of earlier snapshots, which slow readers keep in memory.
MAX_HELD_BYTES: Final = 16 << 20
_PIECE_BYTES: Final = 64 << 10
# The rest between two captures, as a multiple of the time one took from matching.
_REST_FACTOR: Final = 9


class _Listener(BoundedListener):
    def exempt(self, writer: asyncio.StreamWriter) -> None:
        """It no longer counts, nor gives way to newer connections. Another limit must cover it."""
        del self._tasks[writer]


class SnapshotService:
    def __init__(
        self, engine: Engine, publisher: Publisher, config: FeedConfig, disk: Disk
    ) -> None:
        self.served = 0
        self.refused = 0
        self.listener = _Listener(self._serve, MAX_CONNECTIONS)
        self.relay = TcpFeed(publisher, engine.clock)
        self._engine = engine
        self._publisher = publisher
        self._rate = config.max_snapshots_per_second
        self._by_source = TokenBuckets(self._rate, self._rate)
        self._next: asyncio.Task[bytes] | None = None
        # What each connection is being sent, oldest first.
        self._sending: dict[asyncio.StreamWriter, bytes] = {}
        self._rested_s = 0.0
        self._capturing = asyncio.Lock()
        self._disk = disk
        # Recovery removes it, should a crash leave it behind.
        self._scratch = f"snapshots/feed.{secrets.token_hex(8)}.tmp"

    def close(self) -> None:
        self.listener.close()
        self.relay.close()
        if self._next is not None:
            self._next.cancel()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        engine = self._engine
        source = writer.get_extra_info("peername")[0]
        now = max(engine.clock.now(), engine.now)
        now_s = engine.clock.steady_s()
        if not self._by_source.of(source, now_s).take(now_s):
            self.refused += 1
            text = f"over the limit of {self._rate} snapshots a second from {source}"
            writer.write(mold.block(encode(Unavailable(now, text))))
            return
        feed = self._publisher
        port = writer.get_extra_info("sockname")[1]
        identity = engine.market.settings.identity
        at = (feed.session, feed.sequence)
        speed = engine.clock.speed
        channel = Channel(now, *feed.destination, port, *at, identity, speed, feed.source)
        writer.write(mold.block(encode(channel)))
        feed.prompt()
        try:
            async with asyncio.timeout(REQUEST_DEADLINE_S):
                request = await reader.readexactly(1)
                if request == mold.STREAM_REQUEST:
                    wanted = mold.parse_header(await reader.readexactly(mold.HEADER_BYTES))
        except (asyncio.IncompleteReadError, ProtocolError):
            return
        if request == mold.SNAPSHOT_REQUEST:
            feed.prompt()
            async with asyncio.timeout(SEND_DEADLINE_S):
                await self._send(writer, await self._image())
            self.served += 1
        elif request == mold.STREAM_REQUEST:
            if text := self.relay.refusal(source):
                self.refused += 1
                writer.write(mold.block(encode(Unavailable(now, text))))
            else:
                self.listener.exempt(writer)
                await self.relay.serve(reader, writer, wanted[:2])

    async def _send(self, writer: asyncio.StreamWriter, image: bytes) -> None:
        while self._held_besides(image) > MAX_HELD_BYTES:
            oldest = next(iter(self._sending))
            del self._sending[oldest]
            oldest.transport.abort()
        self._sending[writer] = image
        try:
            for start in range(0, len(image), _PIECE_BYTES):
                writer.write(image[start : start + _PIECE_BYTES])
                await writer.drain()
        finally:
            self._sending.pop(writer, None)

    def _held_besides(self, image: bytes) -> int:
        sizes = {id(each): len(each) for each in self._sending.values() if each is not image}
        return sum(sizes.values())

    async def _image(self) -> bytes:
        """All who ask before a capture share it."""
        if self._next is None:
            self._next = asyncio.create_task(self._capture_when_rested())
        return await asyncio.shield(self._next)

    async def _capture_when_rested(self) -> bytes:
        async with self._capturing:
            rest_s = self._rested_s - self._engine.clock.steady_s()
            if rest_s > 0:
                await asyncio.sleep(rest_s)
            capture = await self._engine.read(self._capture)
            if isinstance(capture, bytes):
                return capture
            try:
                await capture
                return await asyncio.to_thread(read_whole, self._disk, self._scratch)
            finally:
                self._disk.remove(self._scratch)

    def _capture(self) -> "bytes | asyncio.Future[None]":
        """A large book is encoded by a forked process, so that no joiner can stop the market."""
        self._next = None
        started_s = self._engine.clock.steady_s()
        orders = self._engine.market.open_orders()
        with pauses.SNAPSHOT:
            is_small = orders <= MAX_ORDERS_INLINE
            capture = self._encode() if is_small else self._disk.aside(self._write_scratch)
        took_s = self._engine.clock.steady_s() - started_s
        self._rested_s = started_s + took_s * (1 + _REST_FACTOR)
        return capture

    def _encode(self) -> bytes:
        header = mold.pack_header(self._publisher.session, self._publisher.sequence, 0)
        messages = [header, *map(encode, snapshot_updates(self._engine.market)), b""]
        return b"".join(map(mold.block, messages))

    def _write_scratch(self) -> None:
        with closing(self._disk.open(self._scratch, write=True)) as file:
            file.truncate(0)
            file.append(self._encode())
