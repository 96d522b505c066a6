"""Gives the feed's TCP service the snapshots and settlement prices of a running market."""

import asyncio
import datetime as dt
import secrets
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Final

from bursa_protocol import SettlementRecord
from bursa_server.config.tables import FeedConfig
from bursa_server.engine.engine import Engine
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.service import PAUSE_FACTOR, FeedService, encode_snapshot
from bursa_server.market.snapshot.feed_snapshot import snapshot_updates
from bursa_server.runtime import pauses
from bursa_server.runtime.disk import Disk, read_whole

# A snapshot with more orders than this is encoded by a forked process.
MAX_ORDERS_INLINE: Final = 5000


class SnapshotService(FeedService):
    """Captures snapshots between commits, and pauses after each so that matching goes on."""

    def __init__(
        self,
        engine: Engine,
        publisher: Publisher,
        config: FeedConfig,
        disk: Disk,
        read_history: Callable[[dt.date, dt.date], Iterator[SettlementRecord]],
    ) -> None:
        super().__init__(publisher, config, engine.clock)
        self._engine = engine
        self._read_history = read_history
        self._next_capture: asyncio.Task[bytes] | None = None
        self._next_capture_s = 0.0
        self._capturing = asyncio.Lock()
        self._disk = disk
        # A forked process writes its snapshot to this file. Recovery removes it after a crash.
        self._scratch = f"snapshots/feed.{secrets.token_hex(8)}.tmp"

    def close(self) -> None:
        super().close()
        if self._next_capture is not None:
            self._next_capture.cancel()

    def _describe_market(self) -> tuple[int, int, int]:
        engine, clock = self._engine, self._clock
        return max(clock.now(), engine.now), engine.market.settings.identity, clock.speed

    def _settlements(self, first: dt.date, last: dt.date) -> Iterator[SettlementRecord]:
        return self._read_history(first, last)

    async def _snapshot(self) -> bytes:
        """Returns the next snapshot. All connections that ask before it is captured share it."""
        if self._next_capture is None:
            self._next_capture = asyncio.create_task(self._capture_after_pause())
        return await asyncio.shield(self._next_capture)

    async def _capture_after_pause(self) -> bytes:
        async with self._capturing:
            pause_s = self._next_capture_s - self._clock.steady_s()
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
        started_s = self._clock.steady_s()
        orders = self._engine.market.open_orders()
        with pauses.SNAPSHOT:
            is_small = orders <= MAX_ORDERS_INLINE
            capture = (
                self._encode() if is_small else self._disk.run_in_background(self._write_scratch)
            )
        took_s = self._clock.steady_s() - started_s
        self._next_capture_s = started_s + took_s * (1 + PAUSE_FACTOR)
        return capture

    def _encode(self) -> bytes:
        engine, publisher = self._engine, self._publisher
        updates = snapshot_updates(engine.market)
        return encode_snapshot(
            publisher.session, publisher.sequence, updates, engine.marks_events()
        )

    def _write_scratch(self) -> None:
        with closing(self._disk.open(self._scratch, write=True)) as file:
            file.truncate(0)
            file.append(self._encode())
