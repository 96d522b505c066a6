"""The simulated machine, which runs the real exchange and gateway, fails and restarts them."""

import asyncio
from collections import Counter
from contextlib import ExitStack, suppress
from types import SimpleNamespace

from msgspec import structs

from bursa_server.config.tables import FeedConfig, GatewayConfig, JournalConfig
from bursa_server.engine.slicing import SliceLimits
from bursa_server.errors import StorageError
from bursa_server.exchange import Exchange
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.feed.snapshots import SnapshotService
from bursa_server.gateway.gateway import Gateway
from bursa_server.journal import segments, snapshots, streams
from bursa_server.market.inputs.actions import ListSeries, SetAccount, SetReference, SetUser
from bursa_server.market.inputs.commands import Operate
from bursa_server.market.inputs.values import OperatorError
from bursa_server.runtime.tasks import supervise
from tests.simulation.guarantees import work_under_way
from tests.support import small_market
from tests.support.fake_disk import Drive, FakeDisk

FAULTS = ("kill", "power cut", "power cut", "disk error")
# These limits are low enough for the simulated traders to reach them.
LOW_BOUNDS = {
    "max_trades_at_once": 3,
    "max_waiting_orders": 3,
    "max_auction_orders": 12,
    "max_fok_search": 2,
}
# The chance of a kill after a slice of each kind of work. The rarer the work, the higher it is.
_KILL_CHANCES = {"in a liquidation": 0.05, "in a deleveraging": 0.2, "in a funding payment": 0.2}
_LONG_NAME = "back.office." + "x" * 52


class InjectedError(StorageError):
    """The only error that may stop the server."""


class Process:
    """One run of the server. Its fault is injected at a randomly chosen change to the disk."""

    def __init__(self, host, fault, steps):
        self.fault = fault
        self.must_stop = False
        self.dead = False
        self.engine = None
        self.stopping = asyncio.Event()
        self.edited = asyncio.Event()
        self.task = None
        self._host = host
        self._steps = steps

    def step(self, verb, name, partly):
        if self.dead:
            raise InjectedError("the process is dead")
        self._steps -= 1
        if self._steps or self._host.faults_stopped:
            return
        if partly and (verb == "append" or self.fault == "disk error"):
            partly(self._host.random.random())
        self._host.counts[f"{self.fault} at {verb}"] += 1
        # A disk error must stop the server only if it hits the journal or the streams. Trimming
        # preallocated space is an exception.
        self.must_stop = verb != "trim" and name.startswith((segments.FOLDER, streams.FOLDER, "."))
        self._host.counts["survivable disk error"] += (
            self.fault == "disk error" and not self.must_stop
        )
        if self.fault != "disk error":
            self.kill()
        raise InjectedError(f"{self.fault} at {verb}")

    def _kills_job(self):
        kills = not self._host.faults_stopped and self._host.random.random() < 0.15
        self._host.counts["killed snapshot process"] += kills
        return kills

    def kill(self):
        self.dead = True
        self.engine = None
        self._host.network.server_died(abruptly=self.fault == "power cut")
        self.task.cancel()

    async def run(self):
        host = self._host
        disk = FakeDisk(host.drive, self.step, lambda: host.random.uniform(0, 0.2), self._kills_job)
        with ExitStack() as cleanup:
            retransmission = RetransmissionBuffer(host.retransmission_bytes)
            exchange = Exchange(
                disk, host.journal_config, host.clock, retransmission=retransmission
            )
            cleanup.callback(exchange.close)
            exchange.engine.slice_limits = host.slice_limits
            gateway = Gateway(exchange.engine, exchange.store.streams, GatewayConfig())
            cleanup.callback(gateway.close)
            # It opens no socket, so its datagrams go nowhere.
            at = (exchange.store.streams.current, exchange.store.replica.feed_sequence)
            publisher = Publisher(FeedConfig(), retransmission, host.clock, *at)
            service = SnapshotService(
                exchange.engine, publisher, FeedConfig(), disk, exchange.store.settlements.read
            )
            cleanup.callback(service.close)
            exchange.engine.sinks += [publisher.publish, self._publish]
            await supervise([exchange.engine.run()], self._serve(exchange, gateway, service))

    async def _serve(self, exchange, gateway, service):
        if self._host.starts_before_upgrade:
            self._host.starts_before_upgrade -= 1
            await exchange.start(small_market.of_first_release())
        else:
            self._host.counts["upgrade"] += exchange.engine.market.settings.revision == 1
            await exchange.start(self._host.settings)
        if self.dead:
            return
        self.engine = exchange.engine
        self._set_up()
        await gateway.listen(None)
        await service.listener.start()
        await exchange.engine.durable()
        self._host.started.set()
        tasks = [*exchange.background_tasks(), gateway.run(), self._apply_edits(exchange)]
        await supervise(tasks, self._stop(exchange, gateway))

    def _set_up(self):
        """Takes the operator's first actions. Some are refused until the journal is upgraded."""
        for symbol, (price, _) in small_market.SERIES.items():
            if symbol.startswith(small_market.COIN):
                self.operate(ListSeries(symbol), key=f"list {symbol}")
            reference = small_market.scale_of(symbol).from_units(price)
            self.operate(SetReference(symbol, reference), key=symbol)
        self.operate(SetAccount(_LONG_NAME), key="account")
        accounts = (_LONG_NAME, small_market.JOINT)
        self.operate(SetUser(_LONG_NAME, accounts, drop_copy=True), key="drop copy")

    async def _apply_edits(self, exchange):
        while True:
            await self.edited.wait()
            self.edited.clear()
            if self.engine is not None:
                with suppress(OperatorError):
                    config = SimpleNamespace(settings=self._host.settings)
                    has_changed = await exchange.reconfigure(config, "an edit")
                    self._host.counts["edit while trading"] += has_changed

    async def _stop(self, exchange, gateway):
        await self.stopping.wait()
        self.engine = None
        await gateway.shut_down()
        await exchange.snapshot()

    def operate(self, action, key=""):
        if self.engine is not None:
            with suppress(OperatorError):
                engine = self.engine
                is_upgraded = bool(engine.market.settings.layout)
                later_fields = (engine.slice_limits.at_once, "a reason") if is_upgraded else ()
                is_new = key not in engine.market.keys
                engine.execute(Operate(engine.advance(), action, key, *later_fields))
                self._host.counts[f"action {action.__struct_config__.tag}"] += is_new
                engine.advance()

    def _publish(self, batch):
        if not self.dead:
            self._host.published.append(batch)
        # A step is over so soon that the other faults seldom hit it.
        is_exposed = self.engine is not None and not self._host.faults_stopped
        is_exposed = is_exposed and self.engine.market.has_unfinished_step()
        if not is_exposed:
            return
        work = work_under_way(self.engine.market)
        if self._host.random.random() < _KILL_CHANCES.get(work, self._host.kill_chance):
            self._host.counts[f"killed {work or 'between slices'}"] += 1
            self.kill()


class Host:
    def __init__(self, random, network, clock, always_open, leveraged):
        self.settings = small_market.settings(always_open, with_coin=True)
        self.random = random
        self.network = network
        self.clock = clock
        self.drive = Drive()
        self.journal_config = JournalConfig(snapshot_every=random.choice((60, 250, 10_000)))
        # For this many starts, the server writes its journal as the first release did.
        self.starts_before_upgrade = random.choice((0, random.randint(1, 12))) * (not always_open)
        self.retransmission_bytes = random.choice((5000, 1 << 20))
        # With tiny slices and long pauses, requests and faults meet steps that are partly done.
        self.slice_limits = random.choice((SliceLimits(), SliceLimits(20, 20, 0, 0.02)))
        # The chance of a kill after any other slice.
        self.kill_chance = 0.04
        if leveraged:
            self.settings = small_market.leveraged(always_open)
            self.starts_before_upgrade = min(self.starts_before_upgrade, 1)
            # A slice then ends after each account.
            self.slice_limits, self.kill_chance = SliceLimits(2, 2, 0, 0.005), 0.004
        self.edit_rules(**LOW_BOUNDS)
        if random.random() < 0.25:
            # Only the operator then lists the coin's series, and they expire a day earlier.
            products = dict(self.settings.products)
            coin = products[small_market.COIN]
            products[small_market.COIN] = structs.replace(coin, series=0, expiry_days_before=1)
            self.settings = structs.replace(self.settings, products=products)
        self.counts = Counter()
        # Each batch that was released to the feed.
        self.published = []
        self.started = asyncio.Event()
        # Once this is set, no more faults are injected.
        self.faults_stopped = False
        self.process = None

    def edit_rules(self, **values):
        """Edits the configuration, which the server reads when it starts or is told to."""
        rules = structs.replace(self.settings.rules, **values)
        self.settings = structs.replace(self.settings, rules=rules)

    async def run(self):
        random = self.random
        while True:
            steps = random.randint(1, random.choice((12, 80, 300)))
            process = self.process = Process(self, random.choice(FAULTS), steps)
            process.task = asyncio.create_task(process.run())
            try:
                await process.task
                assert process.dead or not process.must_stop, "it went on after a disk error"
            except asyncio.CancelledError:
                pass
            except StorageError as error:
                if not isinstance(error.__cause__ or error, InjectedError):
                    raise
            if asyncio.current_task().cancelling():
                return
            process.kill()
            if process.fault == "power cut" or random.random() < 0.2:
                self.drive.lose_power(random)
            if not self.faults_stopped and random.random() < 0.1:
                self._damage_newest_snapshot()
            await asyncio.sleep(random.uniform(0.01, 0.4))

    def _damage_newest_snapshot(self):
        if kept := snapshots.indexes(FakeDisk(self.drive)):
            inode = self.drive.files[snapshots.name_of(kept[-1])]
            at = self.random.randrange(len(inode.cached))
            inode.stored[at] = inode.cached[at] = inode.cached[at] ^ self.random.randint(1, 255)
            self.counts["damaged snapshot"] += 1
