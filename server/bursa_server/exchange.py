"""An exchange without its sockets: recovery, the engine, settlement and snapshots."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Coroutine
from functools import cached_property
from typing import Any, Final

from msgspec import structs

from bursa_server.config import changes
from bursa_server.config.tables import JournalConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError, SnapshotError
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.journal.segments import Segments
from bursa_server.journal.store import DataStore, replay
from bursa_server.journal.streams import SessionIndex, SessionStreams
from bursa_server.market.inputs.commands import Configure, Disconnect, Tick
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.output.ledger import StatementIssued
from bursa_server.market.products.calendar import SECOND, session_of
from bursa_server.runtime import pauses
from bursa_server.runtime.clock import Clock, SimulatedClock, format_time
from bursa_server.runtime.disk import Disk
from bursa_server.runtime.health import Incident
from bursa_server.runtime.wakeup import Wakeup
from bursa_server.settlement.reports import DailyReports
from bursa_server.settlement.task import SettlementTask

# What replaying a record costs, over and above its requests, in requests.
_RECORD_WEIGHT: Final = 8
# A request that causes more messages than this, such as a query, counts as several.
_MESSAGES_A_REQUEST: Final = 3
_DAY: Final = 86_400 * SECOND
_FIRST_RETRY_S: Final = 1
_LONGEST_RETRY_S: Final = 60

Pause = Callable[[], Awaitable[None]]
# A snapshot that is being written, if one was needed.
Writing = asyncio.Future[None] | None

log = logging.getLogger("bursa.exchange")


class Exchange:
    """Recovers as it is made; `recovered` sees each batch that is replayed.

    `backlog`, if there is one, gets those too, after what it held at the snapshot.
    """

    def __init__(
        self,
        disk: Disk,
        config: JournalConfig,
        clock: Clock,
        recovered: Callable[[Batch], None] = lambda _: None,
        backlog: RetransmissionBuffer | None = None,
    ) -> None:
        self.store = DataStore(disk)
        self.reports = DailyReports(disk)
        self.settlement = SettlementTask(self.reports)
        self._disk = disk
        self._config = config
        self._clock = clock
        self._journal = Segments(disk, sync=config.durability == "fsync")
        self._snapshot_due = Wakeup()
        self._reports_wait = Wakeup()
        self._snapshotting = asyncio.Lock()
        self._work = 0
        self._backlog = backlog or RetransmissionBuffer(0)
        self._recovered = recovered
        # Why the last snapshot failed, and the wait before the next attempt.
        self._snapshot_trouble = ""
        self._retry_s = _FIRST_RETRY_S
        self._retry: asyncio.TimerHandle | None = None
        try:
            self._recover()
        except BaseException:
            self.close()
            raise

    @cached_property
    def engine(self) -> Engine:
        """Made when it is first needed, which on a standby is when it takes over."""
        engine = Engine(self.store.replica, self._clock, self._commit)
        engine.sinks.append(self._keep)
        return engine

    def local(self, instant: int) -> str:
        return format_time(instant, self.store.replica.market.timezone)

    def _commit(self, record: bytes) -> Awaitable[None]:
        return self._journal.append(record)

    def _recover(self) -> None:
        replica = self.store.replica
        for held in self.store.read_backlog():
            self._backlog.keep(*held)
        for entry in self._journal.read(replica.index):
            self._keep_replayed(replay(replica, entry))
        self.store.finish_recovery()
        self._journal.open_for_writing()
        if replica.index:
            at = self.local(replica.market.now)
            replayed = replica.index - self.store.snapshot_index
            log.info("recovered", extra={"at": at, "record": replica.index, "replayed": replayed})

    def _keep_replayed(self, batch: Batch) -> None:
        self._keep(batch)
        self._backlog.add(batch)
        self._recovered(batch)

    def _keep(self, batch: Batch) -> None:
        streams = self.store.streams
        # One batch can turn more sessions than the streams keep.
        earlier = dict(streams.sessions) if batch.postings else {}
        streams.add(batch)
        if streams.store_some():
            self._reports_wait.set()
        if batch.events or batch.postings:
            self._report(batch, earlier)
        self._work += max(batch.requests, batch.messages // _MESSAGES_A_REQUEST) + _RECORD_WEIGHT
        if self._work >= self._config.snapshot_every or batch.changes_session():
            self._snapshot_due.set()

    def _report(self, batch: Batch, earlier: dict[str, SessionIndex]) -> None:
        market, streams = self.store.replica.market, self.store.streams
        self.reports.timezone = market.timezone
        self.settlement.collect(batch)
        for date in {
            each.statement.date for each in batch.postings if isinstance(each, StatementIssued)
        }:
            name = session_of(date)
            if index := streams.sessions.get(name, earlier.get(name)):
                session = SessionStreams(self._disk, streams, name, index)
                self.reports.add_trades(date, session, list(market.users))

    async def start(self, settings: Settings, pause: Pause | None = None) -> None:
        """Brings the market up to date with its settings and the clock. The engine must run.

        `pause` is awaited between the two, with the market's time standing still.
        """
        engine = self.engine
        market = engine.market
        if market.started():
            engine.clock.check_downtime(market.now, market.timezone)
        if engine.clock.now() < market.now:
            at = {"journal": self.local(market.now), "clock": self.local(engine.clock.now())}
            if isinstance(engine.clock, SimulatedClock):
                at["remedy"] = "an earlier time needs a new directory"
                log.warning("the clock given is earlier than the journal, and is ignored", extra=at)
                engine.clock.move_to(market.now)
            else:
                log.warning("the clock is behind the journal; market time waits for it", extra=at)
        for user in market.users.values():
            if user.spec.cancel_on_disconnect and user.open_orders:
                engine.execute(Disconnect(market.now, user.name))
        identity = market.settings.identity or settings.identity or secrets.randbits(62) + 1
        settings = structs.replace(settings, identity=identity)
        # Before the missed steps, so that a closure added during the downtime counts.
        if settings != market.settings:
            self._configure(settings)
        if pause is not None:
            engine.is_paused = True
            await pause()
            engine.is_paused = False
        await self.catch_up(engine.clock.now())

    def _configure(self, settings: Settings) -> None:
        engine = self.engine
        market = engine.market
        edits = changes.between(market.settings, settings, market.today())
        # A first start takes the whole file.
        taken = [(each, changes.effect(each, market)) for each in edits] if market.started() else []
        try:
            engine.execute(Configure(market.now or engine.clock.now(), settings))
        except OperatorError as error:
            raise InputError(str(error)) from None
        for change, effect in taken:
            changes.log_change(change, effect)

    async def catch_up(self, instant: int) -> None:
        """Takes the market to `instant`, a day to a commit, so that no batch is unbounded."""
        engine = self.engine
        if instant - engine.now > _DAY:
            span = {"since": self.local(engine.now), "until": self.local(instant)}
            log.info("catching up on scheduled steps", extra=span)
        while True:
            engine.execute(Tick(max(min(instant, engine.now + _DAY), engine.now)))
            await engine.durable()
            if engine.now >= instant:
                return

    def duties(self) -> list[Coroutine[Any, Any, None]]:
        """What runs beside the engine once the exchange has started."""
        return [self.settlement.run(self.engine), self.store_streams(), self.take_snapshots()]

    async def store_streams(self) -> None:
        while True:
            await self._reports_wait.wait()
            await self._store_waiting()

    async def _store_waiting(self) -> None:
        """It gives way between pieces, so that others are answered meanwhile."""
        await asyncio.sleep(0)
        while self.store.streams.store_some():
            await asyncio.sleep(0)

    async def take_snapshots(self) -> None:
        while True:
            await self._snapshot_due.wait()
            await self.snapshot()

    async def snapshot(self, is_last: bool = False) -> None:
        """If it cannot be written, that is a mishap, and `take_snapshots` tries again."""
        async with self._snapshotting:
            await self._store_waiting()
            try:
                while True:
                    await self.reports.finish()
                    writing = await self._when_quiet(lambda: self._start_snapshot(is_last))
                    # A day may have ended while it waited for the quiet moment.
                    if writing or not self.reports.is_busy():
                        break
                if writing:
                    await writing
            except SnapshotError as error:
                self._snapshot_failed(error)
            else:
                self._snapshot_trouble = ""
                self._retry_s = _FIRST_RETRY_S

    async def _when_quiet(self, start: Callable[[], Writing]) -> Writing:
        return await self.engine.read(start)

    def _start_snapshot(self, is_last: bool) -> Writing:
        self._work = 0
        self._snapshot_due.clear()
        index = self.store.replica.index
        if index == self.store.snapshot_index:
            return None
        with pauses.SNAPSHOT:
            # Replay would write the reports again, but it never goes back past a snapshot.
            if not self.reports.write():
                if self.reports.is_busy():
                    return None
                raise SnapshotError("the daily reports must be stored first")
            # A busy feed has long lost the day's start, and soon refills the store after a crash.
            is_wanted = is_last or self._backlog.has_start_of(self.store.streams.current)
            backlog = self._backlog.runs if is_wanted else ()
            return self.store.start_snapshot(self._journal.roll(index + 1), backlog)

    def _snapshot_failed(self, error: SnapshotError) -> None:
        self._snapshot_trouble = str(error)
        log.error("a snapshot failed", extra={"error": error, "retry_s": self._retry_s})
        if self._retry is not None:
            self._retry.cancel()
        self._retry = asyncio.get_running_loop().call_later(self._retry_s, self._snapshot_due.set)
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def mishaps(self) -> list[Incident]:
        troubles = {"snapshots/": self._snapshot_trouble, "reports/": self.reports.trouble}
        return [
            Incident("storage", folder, f"cannot be written, and is being tried again: {trouble}")
            for folder, trouble in troubles.items()
            if trouble
        ]

    def close(self) -> None:
        if self._retry is not None:
            self._retry.cancel()
        self.reports.close()
        self._journal.close()
        self.store.streams.close()
