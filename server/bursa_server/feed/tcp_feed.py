"""The feed over TCP, for subscribers that datagrams do not reach.

Nothing is queued for a reader. It is a place in the backlog, and is sent what follows that place
whenever its socket has room. So a slow one holds one piece and delays nobody, until the backlog
has moved past it and it is dropped. One task serves all readers in rounds, and rests after each:
more readers make the rounds longer and rarer, and do not take more of the market's time.
"""

import asyncio
import logging
import socket
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Final

from bursa_protocol import mold
from bursa_server.feed.publisher import IDLE_HEARTBEAT_S, Publisher
from bursa_server.runtime import descriptors
from bursa_server.runtime.clock import Clock

MAX_READERS: Final = 512
MAX_READERS_PER_SOURCE: Final = 128
MAX_STALL_S: Final = 60
# The rest after a round, as a multiple of the time that it took from matching.
_REST_FACTOR: Final = 4
_PIECE_BYTES: Final = 128 << 10
# Readers at one place share a piece. The places nearest to the live feed go first.
_PIECES_PER_ROUND: Final = 4
_SEND_BUFFER_BYTES: Final = 256 << 10
# How soon a full socket is looked at again.
_RETRY_S: Final = 0.01

Place = tuple[str, int]

log = logging.getLogger("bursa.feed")


@dataclass(eq=False)
class _Reader:
    transport: asyncio.WriteTransport
    source: str
    place: Place
    written_s: float
    # The loop itself keeps no task alive.
    task: object = field(default_factory=asyncio.current_task)


class TcpFeed:
    def __init__(self, publisher: Publisher, clock: Clock) -> None:
        self.readers: list[_Reader] = []
        self.dropped = 0
        self._publisher = publisher
        self._clock = clock
        self._news = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        publisher.on_news = self._news.set

    def refusal(self, source: str) -> str:
        """Why there is no room for another reader from there. Empty if there is."""
        limit = descriptors.for_a_listener(MAX_READERS)
        if len(self.readers) >= limit:
            return f"the feed has its limit of {limit} readers over TCP"
        if sum(each.source == source for each in self.readers) >= MAX_READERS_PER_SOURCE:
            return f"{source} has its limit of {MAX_READERS_PER_SOURCE} readers over TCP"
        return ""

    async def serve(
        self, incoming: asyncio.StreamReader, writer: asyncio.StreamWriter, wanted: Place
    ) -> None:
        """From `wanted`, or the first place after it that is held, until either side hangs up."""
        if sock := writer.get_extra_info("socket"):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        held = next(self._publisher.backlog.since(*wanted), None)
        place = held[:2] if held else self._live()
        writer.write(_heartbeat(place) + _heartbeat(self._live()))
        source = writer.get_extra_info("peername")[0]
        reader = _Reader(writer.transport, source, place, self._clock.steady_s())
        self.readers.append(reader)
        self._task = self._task or asyncio.create_task(self._run())
        self._news.set()
        try:
            # A reader has nothing more to say.
            await incoming.read(1)
        finally:
            self.readers.remove(reader)
            writer.transport.abort()

    def close(self) -> None:
        if self._task is not None:
            self._task.cancel()
        for reader in self.readers:
            reader.transport.abort()

    def _live(self) -> Place:
        return self._publisher.session, self._publisher.sequence

    async def _run(self) -> None:
        loop = asyncio.get_running_loop()
        beat_s = loop.time()
        while self.readers:
            self._news.clear()
            if is_beat := loop.time() >= beat_s:
                beat_s = loop.time() + IDLE_HEARTBEAT_S
            started_s = self._clock.steady_s()
            pause_s = self._round(started_s, is_beat)
            await asyncio.sleep((self._clock.steady_s() - started_s) * _REST_FACTOR)
            with suppress(TimeoutError):
                async with asyncio.timeout(min(pause_s, beat_s - loop.time())):
                    await self._news.wait()
        self._task = None

    def _round(self, now_s: float, is_beat: bool) -> float:
        """Returns how long the next may wait, if there is no news."""
        live = self._live()
        pause_s = IDLE_HEARTBEAT_S
        behind: dict[Place, list[_Reader]] = defaultdict(list)
        for reader in self.readers:
            if reader.transport.is_closing():
                continue
            if reader.transport.get_write_buffer_size():
                pause_s = _RETRY_S
                if now_s - reader.written_s > MAX_STALL_S:
                    self._drop(reader, f"it has read nothing for {MAX_STALL_S} s")
                continue
            if reader.place != live:
                behind[reader.place].append(reader)
            elif is_beat:
                _write(reader, _heartbeat(live), now_s)
        for rank, place in enumerate(sorted(behind, reverse=True)):
            # One whose turn has not come is only told that it is behind.
            piece, end = self._piece(place) if rank < _PIECES_PER_ROUND else (b"", place)
            if end != live:
                pause_s = 0
                piece = _heartbeat(live) + piece if piece or is_beat else b""
            for reader in behind[place]:
                if end is None:
                    self._drop(reader, "it fell behind by more than feed.retransmission_bytes")
                elif piece:
                    reader.place = end
                    _write(reader, piece, now_s)
        return pause_s

    def _piece(self, place: Place) -> tuple[bytes, Place | None]:
        """The datagrams from `place` on and the place after them; None if `place` is not held."""
        blocks: list[bytes] = []
        size = 0
        for session, sequence, run in self._publisher.backlog.since(*place):
            if not blocks and (session, sequence) != place:
                break
            if size >= _PIECE_BYTES:
                return b"".join(blocks), (session, sequence)
            blocks.append(mold.block(mold.pack_header(session, sequence, run.count) + run.data))
            size += len(blocks[-1])
        return b"".join(blocks), self._live() if blocks else None

    def _drop(self, reader: _Reader, cause: str) -> None:
        self.dropped += 1
        log.info("a reader of the feed is dropped", extra={"source": reader.source, "cause": cause})
        reader.transport.abort()


def _heartbeat(place: Place) -> bytes:
    return mold.block(mold.pack_header(*place, mold.HEARTBEAT))


def _write(reader: _Reader, data: bytes, now_s: float) -> None:
    reader.written_s = now_s
    reader.transport.write(data)
