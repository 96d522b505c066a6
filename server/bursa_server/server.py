"""Puts an exchange behind its sockets."""

import asyncio
import contextlib
import errno
import logging
import os
import ssl
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Final

from msgspec import structs

from bursa_protocol import Address
from bursa_server.admin import http
from bursa_server.admin.metrics import MetricValue
from bursa_server.admin.routes import AdminRoutes
from bursa_server.config import amounts, process
from bursa_server.config import directory as layout
from bursa_server.config.tables import Config, GatewayConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.errors import BursaError, InputError
from bursa_server.exchange import Exchange
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.feed.snapshots import SnapshotService
from bursa_server.gateway.gateway import Gateway
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.trading.requests import RequestError
from bursa_server.runtime import crash_history, descriptors, pauses
from bursa_server.runtime.busy_polling import BusyPoller
from bursa_server.runtime.clock import Clock, SimulatedClock
from bursa_server.runtime.disk import LocalDisk
from bursa_server.runtime.health import OK, PAUSED, STARTING, STOPPING, Health, Incident
from bursa_server.runtime.listener import BoundedListener, claim
from bursa_server.runtime.tasks import supervise

# Marks a directory as one copy of a replicated journal.
REPLICA_FILE: Final = "replica.json"

_MAX_ADMIN_CONNECTIONS: Final = 32
_FREE_PORT_ATTEMPTS: Final = 20

AdminHandler = Callable[[http.HttpRequest], Awaitable[http.HttpResponse]]

log = logging.getLogger("bursa.server")


class Server:
    def __init__(self, directory: Path, config: Config, clock: Clock) -> None:
        self.endpoints: dict[str, str] = {}
        self.ready = asyncio.Event()
        self.stopping = asyncio.Event()
        # Set it before `run`, to stop short of the steps that are due, and of taking orders.
        self.starts_paused = False
        self.paused = asyncio.Event()
        self.on_recovery: Callable[[], None] = lambda: None
        self.on_batch: Callable[[Batch], None] = lambda _: None
        self.exchange: Exchange
        self.gateway: Gateway
        self.publisher: Publisher
        self._backlog: RetransmissionBuffer
        self._snapshots: SnapshotService
        self._directory = directory
        self._config = config
        self._clock = clock
        self._disk = LocalDisk(directory)
        self._resuming = asyncio.Event()
        self._quick_hashes: dict[str, bytes] | None = None
        self._failures = crash_history.CrashHistory()

    async def run(self) -> None:
        """Serves until `stopping` is set. Any failure ends it at once, with nothing more sent."""
        disk = self._disk
        descriptors.prepare()
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(os.close, disk.lock())
            layout.remove_endpoints(self._directory)
            cleanup.callback(layout.remove_endpoints, self._directory)
            tls = _tls_context(self._directory, self._config.gateway)
            amounts.warn(self._config.settings)
            process.take(self._directory, self._config)
            with self._remembering_failures():
                await self._operate(disk, tls, cleanup)
        log.info("stopped")

    @contextlib.contextmanager
    def _remembering_failures(self) -> Iterator[None]:
        """A step may kill the process outright, so for steps `_start` writes beforehand."""
        self._failures = crash_history.read(self._disk)
        earlier = structs.replace(self._failures)
        try:
            yield
        except RequestError as error:
            self._failures.add_request(*error.args)
            crash_history.write(self._disk, self._failures)
            raise
        except BursaError:
            # It has a cause of its own, and says nothing about the step.
            crash_history.write(self._disk, earlier)
            raise
        else:
            crash_history.write(self._disk, crash_history.CrashHistory())

    async def _operate(
        self, disk: LocalDisk, tls: ssl.SSLContext | None, cleanup: contextlib.ExitStack
    ) -> None:
        assert self._config.journal.jetstream is None, "that takes a cluster.member.Member"
        if (self._directory / REPLICA_FILE).exists():
            raise InputError(
                f"{self._directory} is a copy of a replicated journal, and serving it alone would "
                f"fork that history: put [journal.jetstream] back in {layout.CONFIG_FILE}"
            )
        self._backlog = RetransmissionBuffer(self._config.feed.retransmission_bytes)
        self.exchange = Exchange(disk, self._config.journal, self._clock, backlog=self._backlog)
        cleanup.callback(self.exchange.close)
        self.on_recovery()
        self._assemble(tls, cleanup)
        await self._open_admin(cleanup)
        await supervise([self.exchange.engine.run()], self._serve(cleanup))

    def _assemble(self, tls: ssl.SSLContext | None, cleanup: contextlib.ExitStack) -> None:
        config, backlog = self._config, self._backlog
        engine = self.exchange.engine
        store = self.exchange.store
        for request in self._failures.requests:
            engine.quarantine(*request)
        self.gateway = Gateway(engine, store.streams, config.gateway, tls, self._quick_hashes)
        cleanup.callback(self.gateway.close)
        self.publisher = Publisher(
            config.feed, backlog, self._clock, store.streams.current, store.replica.feed_sequence
        )
        cleanup.callback(self.publisher.close)
        engine.sinks += [self.publisher.publish, self.on_batch, BusyPoller(time.monotonic).keep]
        self._snapshots = SnapshotService(engine, self.publisher, config.feed, self._disk)
        cleanup.callback(self._snapshots.close)

    async def _serve(self, cleanup: contextlib.ExitStack) -> None:
        # Every port is claimed first, so that a start that fails has not moved the market.
        with claiming("gateway.listen", self._config.gateway.listen):
            orders = cleanup.enter_context(claim(Address.parse(self._config.gateway.listen)))
        self.endpoints["gateway"] = str(Address(*orders.getsockname()[:2]))
        with claiming("feed.listen", self._config.feed.listen):
            self.endpoints["feed"] = str(await self._bind_feed())
        self.endpoints["destination"] = str(self.publisher.destination)
        try:
            # Catching up can take long, and goes on from where it was at the next start.
            await supervise([self._until_stopped()], self._start())
        except InputError as error:
            raise InputError(f"{self._directory / layout.CONFIG_FILE}: {error}") from None
        if self.stopping.is_set():
            await self.exchange.snapshot(is_last=True)
            return
        clock = self.exchange.local(self.exchange.engine.now)
        simulated = isinstance(self._clock, SimulatedClock)
        layout.remember_clock(self._directory, clock if simulated else None)
        await self.gateway.listen(orders.dup())
        orders.close()
        await self._snapshots.listener.start()
        layout.write_endpoints(self._directory, self.endpoints)
        log.info("ready", extra=self.endpoints | {"clock": clock, "speed": self._clock.speed})
        self.ready.set()
        duties = [*self.exchange.duties(), self.gateway.run(), self.publisher.run()]
        await supervise(duties, self._stop_when_told())

    async def _start(self) -> None:
        step = self.exchange.engine.market.next_step
        attempts = self._failures.attempts_at(step)
        if self.starts_paused or attempts >= crash_history.MAX_ATTEMPTS:
            await self.exchange.start(self._config.settings, self._pause)
        else:
            if step <= self._clock.now():
                noted = structs.replace(self._failures, step=step, attempts=attempts + 1)
                crash_history.write(self._disk, noted)
            await self.exchange.start(self._config.settings)
        self._failures.attempts = 0
        crash_history.write(self._disk, self._failures)

    async def _pause(self) -> None:
        layout.write_endpoints(self._directory, self.endpoints)
        self.paused.set()
        log.warning(
            "paused", extra={"cause": self._why_paused(), "remedy": "bursa admin DIR resume"}
        )
        try:
            await self._resuming.wait()
        finally:
            self.paused.clear()
        self.starts_paused = False

    def _why_paused(self) -> str:
        if self.starts_paused:
            return "it was started with --paused"
        step = self.exchange.local(self._failures.step)
        return f"{self._failures.attempts} starts did not get past the steps due from {step}"

    async def resume(self) -> None:
        if not self.paused.is_set():
            raise OperatorError("the server is not paused")
        self._resuming.set()
        await self.ready.wait()

    async def _until_stopped(self) -> None:
        await self.stopping.wait()

    async def _stop_when_told(self) -> None:
        await self.stopping.wait()
        self.ready.clear()
        await self.gateway.shut_down()
        # With a snapshot at its very end, the next start replays nothing, whatever its release.
        await self.exchange.snapshot(is_last=True)

    async def _bind_feed(self) -> Address:
        """Snapshots over TCP and retransmissions over UDP share one port number."""
        wanted = Address.parse(self._config.feed.listen)
        attempts = 1 if wanted.port else _FREE_PORT_ATTEMPTS
        while True:
            address = self._snapshots.listener.bind(wanted)
            try:
                await self.publisher.open(address)
            except OSError as error:
                self._snapshots.listener.close()
                attempts -= 1
                if not attempts or error.errno != errno.EADDRINUSE:
                    raise
            else:
                return address

    async def _open_admin(self, cleanup: contextlib.ExitStack) -> None:
        routes = AdminRoutes(self, layout.ensure_token(self._directory))
        admin = self._config.admin
        for name, key, address, handler in (
            ("admin", "admin.listen", admin.listen, routes.private),
            ("metrics", "admin.metrics_listen", admin.metrics_listen, routes.public),
        ):
            if address:
                listener = BoundedListener(
                    partial(self._serve_admin, handler), _MAX_ADMIN_CONNECTIONS
                )
                cleanup.callback(listener.close)
                with claiming(key, address):
                    self.endpoints[name] = str(listener.bind(Address.parse(address)))
                await listener.start()

    async def _serve_admin(
        self, handler: AdminHandler, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        await http.serve(handler, reader, writer)

    def engine(self) -> Engine | None:
        return self.exchange.engine if self.ready.is_set() or self.paused.is_set() else None

    def condition(self) -> Health:
        if self.stopping.is_set():
            return STOPPING
        if self.paused.is_set():
            return PAUSED
        return OK if self.ready.is_set() else STARTING

    def mishaps(self) -> list[Incident]:
        found = [*self.exchange.mishaps(), *self.gateway.mishaps(), *self._clock.mishaps()]
        if self.paused.is_set():
            text = f"is paused, and takes no orders: {self._why_paused()}"
            found.append(Incident("failure", "the market", text, ("resume",)))
        for user, symbol, id in self._failures.requests:
            text = f"sent request {id} for {symbol!r}, which stopped the server and is now rejected"
            found.append(Incident("failure", user, text))
        return found

    def connected_users(self) -> set[str]:
        return set(self.gateway.live)

    def operated(self) -> None:
        self.gateway.drop_disabled()

    async def catch_up(self, instant: int) -> None:
        await self.exchange.catch_up(instant)

    def readings(self) -> list[MetricValue]:
        gateway, feed, snapshots = self.gateway, self.publisher, self._snapshots
        relay = snapshots.relay
        return [
            MetricValue("up", "1 while the server takes orders", self.ready.is_set()),
            MetricValue("connections", "Order-entry connections", len(gateway.connections)),
            MetricValue("pending_logins", "Connections not logged in", len(gateway.pending)),
            MetricValue("connections_refused_total", "Connections turned away", gateway.refused),
            MetricValue("failed_logins_total", "Logins refused", gateway.authenticator.failures),
            MetricValue("feed_datagrams_total", "Datagrams published", feed.datagrams),
            MetricValue("feed_dropped_total", "Datagrams that could not be sent", feed.dropped),
            MetricValue("retransmissions_total", "Retransmissions sent", feed.retransmitted),
            MetricValue(
                "retransmissions_refused_total",
                "Retransmission requests over the rate, malformed or too old",
                feed.retransmissions_refused,
            ),
            MetricValue("feed_snapshots_total", "Snapshots sent to subscribers", snapshots.served),
            MetricValue("feed_snapshots_refused_total", "Snapshots refused", snapshots.refused),
            MetricValue("feed_tcp_readers", "Readers of the feed over TCP", len(relay.readers)),
            MetricValue(
                "feed_tcp_dropped_total", "Such readers dropped as too slow", relay.dropped
            ),
            MetricValue(
                "collector_pause_seconds", "The longest so far", pauses.COLLECTOR.longest_s
            ),
            MetricValue("snapshot_pause_seconds", "The longest so far", pauses.SNAPSHOT.longest_s),
        ]


@contextlib.contextmanager
def claiming(key: str, address: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot listen on {address} ({key}): {cause}") from None


def _tls_context(directory: Path, config: GatewayConfig) -> ssl.SSLContext | None:
    if not config.tls_certificate:
        return None
    certificate, key = directory / config.tls_certificate, directory / config.tls_key
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        problem = f"cannot load {certificate} with {key}: {error.strerror}"
        raise InputError(f"gateway.tls_certificate: {problem}") from None
    return context
