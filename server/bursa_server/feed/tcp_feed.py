"""The feed over TCP, for subscribers that datagrams do not reach.

Nothing is queued for a reader. A reader is only a position in the retransmission buffer, and it is
sent the next chunk whenever its socket has room. A slow reader therefore holds at most one chunk,
and delays nobody. It is dropped once the buffer no longer has its position.

One task serves all readers in rounds, and pauses after each round in proportion to the time that
the round took. More readers make the rounds longer and rarer, but do not take more time from
matching.
"""

import asyncio
import logging
import socket
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Final

from bursa_net.connection_limit import ConnectionLimit
from bursa_net.streams import StreamConnection
from bursa_protocol import mold
from bursa_server.feed.publisher import IDLE_HEARTBEAT_S, Publisher
from bursa_server.runtime import descriptors
from bursa_server.runtime.clock import Clock

MAX_READERS: Final = 512
MAX_READERS_PER_SOURCE: Final = 128
MAX_STALL_S: Final = 60
# The pause after a round, as a multiple of the time for which the round stopped matching.
_PAUSE_FACTOR: Final = 4
_CHUNK_BYTES: Final = 128 << 10
# Readers at the same position share a chunk. The positions nearest to the live feed go first.
_CHUNKS_PER_ROUND: Final = 4
_SEND_BUFFER_BYTES: Final = 256 << 10
# A full socket is checked again after this time.
_RETRY_S: Final = 0.01

# A session and a sequence number.
_Position = tuple[str, int]

log = logging.getLogger("bursa.feed")


@dataclass(eq=False)
class _TcpFeedReader:
    connection: StreamConnection
    source: str
    position: _Position
    written_s: float
    is_idle = False

    @property
    def transport(self) -> asyncio.Transport:
        return self.connection.transport

    def abort(self, cause: str) -> None:
        log.info(
            "dropped a reader of the feed over TCP", extra={"source": self.source, "cause": cause}
        )
        self.transport.abort()


class TcpFeed:
    """Sends the publisher's datagrams to TCP connections, each from its own position."""

    def __init__(self, publisher: Publisher, clock: Clock) -> None:
        self.readers: ConnectionLimit[_TcpFeedReader] = ConnectionLimit(
            "readers of the feed over TCP",
            lambda: descriptors.listener_limit(MAX_READERS),
            MAX_READERS_PER_SOURCE,
        )
        self.dropped = 0
        self._publisher = publisher
        self._clock = clock
        self._has_work = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        publisher.on_publish = self._has_work.set

    async def serve(self, connection: StreamConnection, wanted: _Position) -> str:
        """Sends the feed until either side closes the connection, or returns why it cannot.

        The feed starts at `wanted`, or at the first later position that the buffer has, or else at
        the live position. Two heartbeats first tell the reader that start and the live position.
        """
        first_run = next(self._publisher.retransmission_buffer.since(*wanted), None)
        position = first_run[:2] if first_run else self._live_position()
        reader = _TcpFeedReader(connection, connection.source, position, self._clock.steady_s())
        if refusal := self.readers.admit(reader):
            return refusal
        try:
            if sock := reader.transport.get_extra_info("socket"):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            connection.write(_heartbeat(position) + _heartbeat(self._live_position()))
            self._task = self._task or asyncio.create_task(self._run())
            self._has_work.set()
            # A reader sends nothing more, so any byte or the end of the stream ends the connection.
            await connection.reader.read(1)
        finally:
            self.readers.discard(reader)
            reader.transport.abort()
        return ""

    def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
        for reader in self.readers:
            reader.transport.abort()

    def _live_position(self) -> _Position:
        return self._publisher.session, self._publisher.sequence

    async def _run(self) -> None:
        loop = asyncio.get_running_loop()
        next_heartbeat_s = loop.time()
        while self.readers:
            self._has_work.clear()
            if heartbeat_is_due := loop.time() >= next_heartbeat_s:
                next_heartbeat_s = loop.time() + IDLE_HEARTBEAT_S
            started_s = self._clock.steady_s()
            pause_s = self._serve_round(started_s, heartbeat_is_due)
            await asyncio.sleep((self._clock.steady_s() - started_s) * _PAUSE_FACTOR)
            with suppress(TimeoutError):
                async with asyncio.timeout(min(pause_s, next_heartbeat_s - loop.time())):
                    await self._has_work.wait()
        self._task = None

    def _serve_round(self, now_s: float, heartbeat_is_due: bool) -> float:
        """Writes once to each reader that is ready. Returns how long the next round may wait."""
        live = self._live_position()
        pause_s = IDLE_HEARTBEAT_S
        behind: dict[_Position, list[_TcpFeedReader]] = defaultdict(list)
        for reader in self.readers:
            if reader.transport.is_closing():
                continue
            if reader.transport.get_write_buffer_size():
                pause_s = _RETRY_S
                if now_s - reader.written_s > MAX_STALL_S:
                    self._drop(reader, f"it has read nothing for {MAX_STALL_S} s")
                continue
            if reader.position != live:
                behind[reader.position].append(reader)
            elif heartbeat_is_due:
                _write(reader, _heartbeat(live), now_s)
        for rank, position in enumerate(sorted(behind, reverse=True)):
            # A reader that gets no chunk in this round gets at most a heartbeat, which shows that
            # it is behind.
            chunk, end = self._chunk(position) if rank < _CHUNKS_PER_ROUND else (b"", position)
            if end != live:
                pause_s = 0
                chunk = _heartbeat(live) + chunk if chunk or heartbeat_is_due else b""
            for reader in behind[position]:
                if end is None:
                    self._drop(reader, "it fell behind by more than feed.retransmission_bytes")
                elif chunk:
                    reader.position = end
                    _write(reader, chunk, now_s)
        return pause_s

    def _chunk(self, position: _Position) -> tuple[bytes, _Position | None]:
        """Returns a chunk of datagrams from `position` on, and the position after the chunk.

        The returned position is None if the buffer no longer has `position`.
        """
        blocks: list[bytes] = []
        size = 0
        for session, sequence, run in self._publisher.retransmission_buffer.since(*position):
            if not blocks and (session, sequence) != position:
                break
            if size >= _CHUNK_BYTES:
                return b"".join(blocks), (session, sequence)
            blocks.append(mold.block(mold.pack_header(session, sequence, run.count) + run.data))
            size += len(blocks[-1])
        return b"".join(blocks), self._live_position() if blocks else None

    def _drop(self, reader: _TcpFeedReader, cause: str) -> None:
        self.dropped += 1
        reader.abort(cause)


def _heartbeat(position: _Position) -> bytes:
    return mold.block(mold.pack_header(*position, mold.HEARTBEAT))


def _write(reader: _TcpFeedReader, data: bytes, now_s: float) -> None:
    reader.written_s = now_s
    reader.transport.write(data)
