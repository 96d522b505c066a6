"""An exchange without its sockets: recovery, the engine, the daily reports and snapshots.

`Exchange` connects the engine to a data directory. It opens no sockets, so tests and the seeded
simulation can run it directly, while server.py adds the gateway, the feed and the admin interface.
An exchange goes through three stages.

The constructor recovers. It loads the newest snapshot and replays the journal's later records.
Replayed batches go through the same code as live ones, so this also rebuilds the report streams and
any daily reports that a crash interrupted.

Next, `start` brings the market up to date. It cancels the orders of users who have cancel on
disconnect, applies any changes to the settings, and runs the scheduled steps that were missed while
the server was down. All of these are ordinary journaled commands, so the engine must already be
running.

From then on the exchange trades. The engine appends each record to the journal, and the exchange
adds each durable batch to the report streams. Background tasks run the scheduled steps, write the
streams and take snapshots. A snapshot is due when the session changes, or when replaying the
records since the last one would cost as much as `snapshot_every` requests, which bounds the time
that a restart takes. If a snapshot fails, trading continues and it is retried with exponential
backoff.

A replicated server uses the subclass in cluster/local_replica.py, which commits each record to the
replicated journal first.
"""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Coroutine
from functools import cached_property
from typing import Any, Final

from msgspec import structs

from bursa_protocol.message import SECOND
from bursa_server.config import changes
from bursa_server.config.tables import Config, JournalConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError, SnapshotError
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.journal.segments import LocalJournal
from bursa_server.journal.settlement_history import record_of
from bursa_server.journal.store import DataStore, replay
from bursa_server.journal.streams import SessionIndex, SessionStreams
from bursa_server.market.accounts.account import EXCHANGE_USER
from bursa_server.market.inputs.commands import Configure, Disconnect
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.ledger import StatementIssued
from bursa_server.market.products.calendar import session_of
from bursa_server.runtime import pauses
from bursa_server.runtime.clock import Clock, SimulatedClock, format_time
from bursa_server.runtime.disk import Disk
from bursa_server.runtime.health import Incident
from bursa_server.runtime.wakeup import Wakeup
from bursa_server.settlement import prices
from bursa_server.settlement.reports import DailyReports
from bursa_server.settlement.task import SettlementTask

# Replaying a record has a fixed cost, which is about that of this many requests.
_RECORD_WEIGHT: Final = 8
# A request that causes more messages than this, such as a query, counts as several requests.
_MESSAGES_PER_REQUEST: Final = 3
_DAY: Final = 86_400 * SECOND
_FIRST_RETRY_S: Final = 1
_MAX_RETRY_S: Final = 60

# A function that returns when the operator resumes a server that was started paused.
Pause = Callable[[], Awaitable[None]]
# The future of a snapshot that is being written, or None if none was started.
PendingSnapshot = asyncio.Future[None] | None

log = logging.getLogger("bursa.exchange")


class Exchange:
    """Runs the market on a data directory. The constructor recovers, or raises StorageError.

    `on_replayed` is called with each batch that is replayed. If a `retransmission` buffer is given,
    it is filled with the market data that was saved at the snapshot, and then with that of the
    replayed batches.
    """

    def __init__(
        self,
        disk: Disk,
        config: JournalConfig,
        clock: Clock,
        on_replayed: Callable[[Batch], None] = lambda _: None,
        retransmission: RetransmissionBuffer | None = None,
    ) -> None:
        self.store = DataStore(disk)
        self.reports = DailyReports(disk)
        self.settlement = SettlementTask(self.reports)
        self._disk = disk
        self._config = config
        self._clock = clock
        self._journal = LocalJournal(disk, sync=config.durability == "fsync")
        self._snapshot_due = Wakeup()
        self._streams_waiting = Wakeup()
        self._snapshot_lock = asyncio.Lock()
        # The estimated cost of replaying the records since the last snapshot, in requests.
        self._replay_cost = 0
        self._retransmission = retransmission or RetransmissionBuffer(0)
        self._on_replayed = on_replayed
        # The reason why the last snapshot failed, and the delay before the next attempt.
        self._snapshot_error = ""
        self._retry_s = _FIRST_RETRY_S
        self._retry: asyncio.TimerHandle | None = None
        self._has_started = False
        try:
            self._recover()
        except BaseException:
            self.close()
            raise

    @cached_property
    def engine(self) -> Engine:
        """The engine, which is created on first use. On a standby, that is when it takes over."""
        engine = Engine(self.store.replica, self._clock, self._commit)
        engine.sinks.append(self._store_batch)
        return engine

    def format_time(self, instant: int) -> str:
        """Formats a time in the market's time zone."""
        return format_time(instant, self.store.replica.market.timezone)

    def _commit(self, record: bytes) -> Awaitable[None]:
        return self._journal.append(record)

    def _recover(self) -> None:
        replica = self.store.replica
        for buffered in self.store.read_retransmission_buffer():
            self._retransmission.keep(*buffered)
        if replica.index:
            self._complete_history()
        for entry in self._journal.read(replica.index):
            self._store_replayed(replay(replica, entry))
        self.store.finish_recovery()
        self._journal.open_for_writing()
        if replica.index:
            at = self.format_time(replica.market.now)
            replayed = replica.index - self.store.snapshot_index
            log.info("recovered", extra={"at": at, "record": replica.index, "replayed": replayed})

    def _complete_history(self) -> None:
        """Adds the prices from before the snapshot that the settlement history lacks.

        They come from the journal if possible, and otherwise from the daily reports. A report may
        be newer than the snapshot, so the market overrules it on the days that it remembers.
        """
        history, replica = self.store.settlements, self.store.replica
        market, is_behind = replica.market, history.index != replica.index
        if is_behind:
            history.fill_from_journal(replica.index)
        reports = self.reports.find_price_reports()
        expiries = {(series.last_day, symbol) for symbol, series in market.series.items()}
        for date in sorted(reports.keys() | market.results.keys()):
            if is_behind or date not in history:
                names = reports.get(date, []) if date < market.day else []
                results = {
                    result.symbol: result
                    for name in names
                    for result in prices.read_results(self._disk, name, date)
                    if (date, result.symbol) not in expiries
                } | market.results.get(date, {})
                history.fill(date, map(record_of, results.values()))

    def _store_replayed(self, batch: Batch) -> None:
        self._store_batch(batch)
        self._retransmission.add(batch)
        self._on_replayed(batch)

    def _store_batch(self, batch: Batch) -> None:
        """Adds a durable batch to the derived files, and notes if a snapshot is due."""
        streams = self.store.streams
        # One batch can span more sessions than the streams keep, so their indexes are saved first.
        earlier_sessions = dict(streams.sessions) if batch.postings else {}
        streams.add(batch)
        if streams.store_some():
            self._streams_waiting.set()
        if batch.events or batch.postings:
            self.store.settlements.add(batch)
            self._collect_daily_reports(batch, earlier_sessions)
        if batch.changes_session() and not self._has_started and self.reports.has_backlog():
            self.reports.write_without_forking()
        self._replay_cost += (
            max(batch.requests, batch.messages // _MESSAGES_PER_REQUEST) + _RECORD_WEIGHT
        )
        if self._replay_cost >= self._config.snapshot_every or batch.changes_session():
            self._snapshot_due.set()

    def _collect_daily_reports(
        self, batch: Batch, earlier_sessions: dict[str, SessionIndex]
    ) -> None:
        market, streams = self.store.replica.market, self.store.streams
        self.reports.timezone = market.timezone
        self.settlement.collect(batch)
        statements = (posting for posting in batch.postings if isinstance(posting, StatementIssued))
        for date in {issued.statement.date for issued in statements}:
            name = session_of(date)
            if index := streams.sessions.get(name, earlier_sessions.get(name)):
                session = SessionStreams(self._disk, streams, name, index)
                self.reports.add_trades(date, session, [*market.users, EXCHANGE_USER])

    async def start(self, settings: Settings, pause: Pause | None = None) -> None:
        """Brings the market up to date with its settings and the clock. The engine must be running.

        If `pause` is given, it is awaited after the settings are applied, and the market's time
        stands still meanwhile. Raises InputError if the market refuses the settings, and BursaError
        if the downtime is so long that the operator must confirm it.
        """
        engine = self.engine
        market = engine.market
        if market.started():
            engine.clock.check_downtime(market.now, market.timezone)
        if engine.clock.now() < market.now:
            at = {
                "journal": self.format_time(market.now),
                "clock": self.format_time(engine.clock.now()),
            }
            if isinstance(engine.clock, SimulatedClock):
                if not engine.clock.is_resumed:
                    at["remedy"] = "an earlier time needs a new directory"
                    log.warning(
                        "the clock given is earlier than the journal, and is ignored", extra=at
                    )
                engine.clock.move_to(market.now)
            else:
                log.warning(
                    "market time stands still, because the clock is behind the journal",
                    extra=at,
                )
        for user in market.users.values():
            if user.spec.cancel_on_disconnect and user.open_orders:
                engine.execute(Disconnect(market.now, user.name))
        identity = market.settings.identity or settings.identity or secrets.randbits(62) + 1
        settings = structs.replace(settings, identity=identity)
        # The settings are applied before the missed steps, so that a holiday that was added during
        # the downtime takes effect.
        if settings != market.settings:
            self._configure(settings)
        if pause is not None:
            engine.is_paused = True
            await pause()
            engine.is_paused = False
        # No user is connected yet, so the slices need no pauses between them.
        limits, engine.slice_limits = engine.slice_limits, engine.slice_limits._replace(pause_s=0)
        await self.catch_up(engine.clock.now())
        engine.slice_limits = limits
        self._has_started = True

    async def reconfigure(self, config: Config, reason: str) -> bool:
        """Applies edited settings while the exchange trades, and returns whether they differed.

        Raises InputError if the market refuses them, and OperatorError during an upgrade.
        """
        await self.engine.finish_steps()
        old = self.engine.market.settings
        settings = structs.replace(config.settings, identity=old.identity)
        if (settings.revision, settings.layout) != (old.revision, old.layout):
            raise OperatorError(
                "the journal still uses an older release's rules: finish the upgrade first"
            )
        if settings != old:
            self._configure(settings, reason)
        await self.engine.durable()
        return settings != old

    def _configure(self, settings: Settings, reason: str = "") -> None:
        engine = self.engine
        market = engine.market
        edits = changes.find_changes(market.settings, settings, market.today())
        # On the first start the whole file is new, so there are no changes to log.
        applied = (
            [(edit, changes.describe_effect(edit, market)) for edit in edits]
            if market.started()
            else []
        )
        try:
            engine.execute(Configure(engine.now or engine.clock.now(), settings, reason))
        except OperatorError as error:
            raise InputError(str(error)) from None
        for change, effect in applied:
            changes.log_change(change, effect)

    async def catch_up(self, instant: int) -> None:
        """Runs the scheduled steps up to `instant`.

        It commits at least once for each day, which bounds the size of a batch.
        """
        engine = self.engine
        if instant - engine.now > _DAY:
            span = {"since": self.format_time(engine.now), "until": self.format_time(instant)}
            log.info("catching up on scheduled steps", extra=span)
        while True:
            if self._has_started and self.reports.has_backlog():
                await self.reports.finish()
            await engine.advance_to(min(instant, engine.now + _DAY))
            await engine.durable()
            if engine.now >= instant:
                return

    def background_tasks(self) -> list[Coroutine[Any, Any, None]]:
        """Returns the coroutines that must run beside the engine once the exchange has started."""
        return [self.settlement.run(self.engine), self.store_streams(), self.take_snapshots()]

    async def store_streams(self) -> None:
        """Writes the report streams whenever chunks are waiting, until it is cancelled."""
        while True:
            await self._streams_waiting.wait()
            await self._store_waiting_chunks()

    async def _store_waiting_chunks(self) -> None:
        """Writes the waiting chunks, and yields between steps to let requests through."""
        await asyncio.sleep(0)
        while self.store.streams.store_some():
            await asyncio.sleep(0)

    async def take_snapshots(self) -> None:
        """Takes a snapshot whenever one is due, until it is cancelled."""
        while True:
            await self._snapshot_due.wait()
            await self.snapshot()

    async def snapshot(self, is_last: bool = False) -> None:
        """Takes a snapshot, unless the newest one is already up to date.

        `is_last` means that the server is stopping. If the snapshot cannot be written, that is
        reported as an incident, and `take_snapshots` tries again later.
        """
        async with self._snapshot_lock:
            await self._store_waiting_chunks()
            try:
                while True:
                    await self.reports.finish()
                    writing = await self._when_committed(lambda: self._start_snapshot(is_last))
                    # A day may have ended during the wait. Its reports must then be written first.
                    if writing or not self.reports.is_busy():
                        break
                if writing:
                    await writing
            except SnapshotError as error:
                self._snapshot_failed(error)
            else:
                self._snapshot_error = ""
                self._retry_s = _FIRST_RETRY_S

    async def _when_committed(self, start: Callable[[], PendingSnapshot]) -> PendingSnapshot:
        """Calls `start` at a moment when every change to the market is durable."""
        # The daily reports must be written before a snapshot, and a long step keeps adding to them.
        await self.engine.is_up_to_date.wait()
        return await self.engine.read(start)

    def _start_snapshot(self, is_last: bool) -> PendingSnapshot:
        self._replay_cost = 0
        self._snapshot_due.clear()
        index = self.store.replica.index
        if index == self.store.snapshot_index:
            return None
        with pauses.SNAPSHOT:
            # Replay can write the daily reports again, but only for days after the snapshot.
            # Earlier ones must be on the disk before it is taken.
            if not self.reports.write():
                if self.reports.is_busy():
                    return None
                raise SnapshotError("the daily reports must be stored first")
            # The buffer is saved at a clean stop, or while it still holds the start of the day. A
            # busier feed has lost that start anyway, and soon refills its buffer after a crash.
            saves_feed = is_last or self._retransmission.has_start_of(self.store.streams.current)
            runs = self._retransmission.runs if saves_feed else ()
            return self.store.start_snapshot(self._journal.roll(index + 1), runs)

    def _snapshot_failed(self, error: SnapshotError) -> None:
        self._snapshot_error = str(error)
        log.error("a snapshot failed", extra={"error": error, "retry_s": self._retry_s})
        if self._retry is not None:
            self._retry.cancel()
        self._retry = asyncio.get_running_loop().call_later(self._retry_s, self._snapshot_due.set)
        self._retry_s = min(2 * self._retry_s, _MAX_RETRY_S)

    def incidents(self) -> list[Incident]:
        """Returns an incident for each folder that cannot be written at present."""
        errors = {"snapshots/": self._snapshot_error, "reports/": self.reports.last_error}
        return [
            Incident("storage", folder, f"cannot be written, and is being tried again: {error}")
            for folder, error in errors.items()
            if error
        ]

    def close(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        self.reports.close()
        self._journal.close()
        self.store.streams.close()
