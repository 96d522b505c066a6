"""An exchange without its sockets: recovery, the engine, settlement and snapshots."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable, Coroutine
from functools import cached_property
from typing import Any, Final

from msgspec import structs

from bursa_server.config.tables import JournalConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.errors import InputError
from bursa_server.journal.segments import Segments
from bursa_server.journal.store import Store, replay
from bursa_server.market.inputs.commands import Configure, Disconnect, Tick
from bursa_server.market.inputs.settings import Settings
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.products.calendar import SECOND
from bursa_server.runtime import pauses
from bursa_server.runtime.clock import Clock, SimulatedClock, format_time
from bursa_server.runtime.disk import Disk
from bursa_server.runtime.wakeup import Wakeup
from bursa_server.settlement import SettlementTask

# What replaying a record costs, over and above its requests, in requests.
_RECORD_WEIGHT: Final = 8
# A request that causes more messages than this, such as a query, counts as several.
_MESSAGES_A_REQUEST: Final = 3
_DAY: Final = 86_400 * SECOND

log = logging.getLogger("bursa.exchange")


class Exchange:
    """Recovers as it is made; `recovered` sees each batch that is replayed."""

    def __init__(
        self,
        disk: Disk,
        config: JournalConfig,
        clock: Clock,
        recovered: Callable[[Batch], None] = lambda _: None,
    ) -> None:
        self.store = Store(disk)
        self.settlement = SettlementTask(disk)
        self._config = config
        self._clock = clock
        self._journal = Segments(disk, sync=config.durability == "fsync")
        self._snapshot_due = Wakeup()
        self._snapshotting = asyncio.Lock()
        self._work = 0
        try:
            self._recover(recovered)
        except BaseException:
            self.close()
            raise

    @cached_property
    def engine(self) -> Engine:
        """Made when it is first needed, which on a standby is when it takes over."""
        engine = Engine(self.store.replica, self._clock, self._commit)
        engine.sinks.append(self._keep)
        return engine

    def _commit(self, record: bytes) -> Awaitable[None]:
        return self._journal.append(record)

    def _recover(self, recovered: Callable[[Batch], None]) -> None:
        replica = self.store.replica
        for entry in self._journal.read(replica.index):
            batch = replay(replica, entry)
            self._keep(batch)
            recovered(batch)
        self.store.finish_recovery()
        self._journal.open_for_writing()
        if replica.index:
            at = format_time(replica.market.now)
            replayed = replica.index - self.store.snapshot_index
            log.info("recovered", extra={"at": at, "record": replica.index, "replayed": replayed})

    def _keep(self, batch: Batch) -> None:
        self.store.streams.add(batch)
        self.settlement.collect(batch)
        self._work += max(batch.requests, batch.messages // _MESSAGES_A_REQUEST) + _RECORD_WEIGHT
        if self._work >= self._config.snapshot_every or batch.turns_session():
            self._snapshot_due.set()

    async def start(self, settings: Settings) -> None:
        """Brings the market up to date with its settings and the clock. The engine must run."""
        engine = self.engine
        market = engine.market
        if engine.clock.now() < market.now:
            at = {"journal": format_time(market.now), "clock": format_time(engine.clock.now())}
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
            try:
                engine.execute(Configure(market.now or engine.clock.now(), settings))
            except OperatorError as error:
                raise InputError(str(error)) from None
        await self.catch_up(engine.clock.now())

    async def catch_up(self, instant: int) -> None:
        """Takes the market to `instant`, a day to a commit, so that no batch is unbounded."""
        engine = self.engine
        if instant - engine.now > _DAY:
            span = {"since": format_time(engine.now), "until": format_time(instant)}
            log.info("catching up on scheduled steps", extra=span)
        while True:
            engine.execute(Tick(max(min(instant, engine.now + _DAY), engine.now)))
            await engine.durable()
            if engine.now >= instant:
                return

    def duties(self) -> list[Coroutine[Any, Any, None]]:
        """What runs beside the engine once the exchange has started."""
        return [self.settlement.run(self.engine), self.take_snapshots()]

    async def take_snapshots(self) -> None:
        while True:
            await self._snapshot_due.wait()
            await self.snapshot()

    async def snapshot(self) -> None:
        async with self._snapshotting:
            writing = await self.engine.read(self._start_snapshot)
            if writing is not None:
                await writing

    def _start_snapshot(self) -> "asyncio.Future[None] | None":
        self._work = 0
        self._snapshot_due.clear()
        index = self.store.replica.index
        if index == self.store.snapshot_index:
            return None
        with pauses.SNAPSHOT:
            # Replay would write the reports again, but it never goes back past a snapshot.
            self.settlement.write_reports()
            return self.store.start_snapshot(self._journal.roll(index + 1))

    def close(self) -> None:
        self._journal.close()
        self.store.streams.close()
