"""Keeps the history up to date from the feed over TCP, which can start at any position.

After downtime, the recorder asks for the feed from the position that it had reached. The server
keeps only the latest updates, so older ones come from a backfill, which reads the journal.

The recorder blocks while it writes, so it needs a process of its own. In a thread of a bridge, it
would compete with the clients for the interpreter's lock.
"""

import asyncio
import datetime as dt
import logging
import sqlite3
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, suppress
from itertools import count, islice
from pathlib import Path
from typing import Final

from bursa_bridge.history.writer import KEPT_TRADE_DAYS, FeedPosition, HistoryWriter, UpdateRun
from bursa_client import BursaClientError, UnsupportedError
from bursa_client.arguments import parse_addresses
from bursa_client.marketdata.snapshots import SnapshotClient, connect_to_service
from bursa_protocol import Address, ProtocolError, decode_update

# Yields the updates from a trading day on, from some other source than the feed.
Backfill = Callable[[dt.date], Iterator[UpdateRun]]

# A position before that of any update.
_START: Final[FeedPosition] = ("0", 1)
_RETRY_S: Final = 0.5
_BASIS_TRIES: Final = 20
_RUNS_PER_BACKFILL_STEP: Final = 2000
_SILENCE_S: Final = 5
# After a read with fewer datagrams than this, the recorder pauses, to gather larger transactions.
_FEW_DATAGRAMS: Final = 20
_PAUSE_S: Final = 0.1

log = logging.getLogger("bursa.history")


class HistoryRecorder:
    """Records the feed at the address that `locate` gives, through restarts of the exchange.

    `backfill` is for an exchange with one partition. Without it, updates that the server no longer
    has leave a gap in the history.
    """

    def __init__(
        self, path: Path, locate: Callable[[], str], backfill: Backfill | None = None
    ) -> None:
        self._writer = HistoryWriter(path)
        self._locate = locate
        self._backfill = backfill
        self._last_warning = ""

    async def run(self) -> None:
        """Records until it is cancelled, and then closes the file."""
        with closing(self._writer):
            while True:
                try:
                    parts = len(parse_addresses(self._locate()))
                except BursaClientError:
                    await asyncio.sleep(_RETRY_S)
                else:
                    async with asyncio.TaskGroup() as group:
                        for part in range(parts):
                            group.create_task(self._repeat(self._record, part))
                            group.create_task(self._repeat(self._fetch_bases, part))

    async def _repeat(self, job: Callable[[int, Address], Awaitable[None]], part: int) -> None:
        """Runs a job again and again, with each of a partition's servers in turn."""
        for attempt in count():
            try:
                servers = parse_addresses(self._locate())[part]
                await job(part, servers[attempt % len(servers)])
            except sqlite3.Error as error:
                if str(error) != self._last_warning:
                    self._last_warning = str(error)
                    log.warning("warning: cannot write %s: %s", self._writer.path, error)
            except (BursaClientError, OSError, ProtocolError):
                # The exchange is not running. The feed's subscriber reports that.
                pass
            await asyncio.sleep(_RETRY_S)

    async def _record(self, part: int, address: Address) -> None:
        writer = self._writer
        # Another process may be recording too, so this is read before the exchange's position.
        known = writer.position(part) or _START
        async with connect_to_service(address) as service:
            channel = service.channel
            writer.resume(part, channel.identity, known > (channel.session, channel.sequence))
            position = writer.position(part)
            if await service.open_stream(*(position or _START)) == position:
                return await self._read_stream(part, service)
        # The definitions and the earlier settlement prices may be among the missing updates.
        async with connect_to_service(address) as service:
            _, messages = await service.snapshot()
        writer.add(filter(None, map(decode_update, messages)))
        if self._backfill is not None:
            day = dt.date.fromisoformat(position[0] if position else channel.session)
            runs = self._backfill(day if position else day - dt.timedelta(days=KEPT_TRADE_DAYS))
            while some := list(islice(runs, _RUNS_PER_BACKFILL_STEP)):
                writer.record(part, some)
                await asyncio.sleep(0)
        async with connect_to_service(address) as service:
            await service.open_stream(*(writer.position(part) or _START))
            return await self._read_stream(part, service)

    async def _fetch_bases(self, part: int, address: Address) -> None:
        """Fetches the basis of new settlement prices. The exchange has it once it has paid them."""
        for tries_left in reversed(range(_BASIS_TRIES)):
            if not (days := self._writer.unexplained_days()):
                return
            records = []
            with suppress(UnsupportedError):
                async with connect_to_service(address) as service:
                    records = await service.settlements(days[0], days[-1])
            self._writer.add_bases(records, is_last_try=not tries_left)
            await asyncio.sleep(_RETRY_S)

    async def _read_stream(self, part: int, service: SnapshotClient) -> None:
        while True:
            datagrams = await service.datagrams(_SILENCE_S)
            runs = [(header[:2], messages) for header, messages in datagrams if messages]
            if runs and not self._writer.record(part, runs):
                return
            await asyncio.sleep(_PAUSE_S if len(datagrams) < _FEW_DATAGRAMS else 0)
