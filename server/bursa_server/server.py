"""The server, which adds the gateway, the feed and the admin interface to an `Exchange`.

`Server.run` locks the data directory and recovers the exchange. It then opens the admin interface,
binds the other ports, and brings the market up to date. Only after that does it accept connections
from traders and subscribers. A clean stop answers the requests that were taken and writes a last
snapshot. Any failure stops the server at once, and the next start recovers from the journal.
"""

import asyncio
import contextlib
import datetime as dt
import logging
import os
import ssl
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Final

from msgspec import structs

from bursa_net.listener import TcpListener, listening_socket
from bursa_net.streams import StreamConnection
from bursa_protocol import Address, SettlementRecord
from bursa_server.admin import http
from bursa_server.admin.index_monitor import IndexMonitor
from bursa_server.admin.metrics import MetricValue
from bursa_server.admin.routes import AdminRoutes
from bursa_server.config import amounts, loader, process
from bursa_server.config import directory as layout
from bursa_server.config.tables import Config, GatewayConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.errors import BursaError, InputError
from bursa_server.exchange import Exchange
from bursa_server.feed.publisher import Publisher
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.feed.snapshots import SnapshotService
from bursa_server.gateway.activity import UserActivity
from bursa_server.gateway.gateway import Gateway
from bursa_server.market.inputs.actions import Action
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.trading.requests import RequestError
from bursa_server.runtime import crash_history, descriptors, pauses
from bursa_server.runtime.busy_polling import BusyPoller
from bursa_server.runtime.clock import Clock, SimulatedClock
from bursa_server.runtime.disk import LocalDisk
from bursa_server.runtime.health import OK, PAUSED, STARTING, STOPPING, Health, Incident
from bursa_server.runtime.tasks import supervise
from bursa_server.sandbox.routes import SandboxRoutes

# This file marks a directory as one copy of a replicated journal.
REPLICA_FILE: Final = "replica.json"

_MAX_ADMIN_CONNECTIONS: Final = 32

AdminHandler = Callable[[http.HttpRequest], Awaitable[http.HttpResponse]]

log = logging.getLogger("bursa.server")


class Server:
    """Serves one data directory with a local journal.

    `ClusterMember` extends it for a replicated journal. The public methods from `resume` onwards
    are there for the admin routes, which know them as `AdminContext`.
    """

    def __init__(self, directory: Path, config: Config, clock: Clock) -> None:
        # The address that each service listens on, by the service's name.
        self.endpoints: dict[str, str] = {}
        # `ready` is set while the server takes orders. Setting `stopping` begins a clean stop.
        self.ready = asyncio.Event()
        self.stopping = asyncio.Event()
        # If this is set before `run`, the server waits for the operator before it runs the
        # scheduled steps that are due, and before it takes orders.
        self.starts_paused = False
        self.paused = asyncio.Event()
        # These are called after recovery, and with each durable batch.
        self.on_recovery: Callable[[], None] = lambda: None
        self.on_batch: Callable[[Batch], None] = lambda _: None
        # This is awaited before each operator action, which it can refuse with an OperatorError.
        self.on_action: Callable[[Action], Awaitable[None]] | None = None
        self.exchange: Exchange
        self.gateway: Gateway
        self.publisher: Publisher
        self._retransmission: RetransmissionBuffer
        self._snapshots: SnapshotService
        self._index_monitor: IndexMonitor
        self._sandbox: SandboxRoutes
        self._directory = directory
        self._config = config
        self._clock = clock
        self._disk = LocalDisk(directory)
        self._resuming = asyncio.Event()
        self._quick_hashes: dict[str, bytes] | None = None
        self._crashes = crash_history.CrashHistory()

    async def run(self) -> None:
        """Serves until `stopping` is set. After any failure it sends nothing more, and raises."""
        disk = self._disk
        descriptors.prepare()
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(os.close, disk.lock())
            layout.remove_endpoints(self._directory)
            cleanup.callback(layout.remove_endpoints, self._directory)
            tls = _tls_context(self._directory, self._config.gateway)
            amounts.log_warnings(self._config.settings)
            process.record_start(self._directory, self._config)
            with self._recording_crashes():
                await self._recover_and_serve(disk, tls, cleanup)
        log.info("stopped")

    @contextlib.contextmanager
    def _recording_crashes(self) -> Iterator[None]:
        """Records a request that crashes the server, and clears the history after a clean stop.

        A scheduled step may kill the process outright, so `_start` records each attempt in advance.
        """
        self._crashes = crash_history.read(self._disk)
        earlier = structs.replace(self._crashes)
        try:
            yield
        except RequestError as error:
            self._crashes.add_request(*error.args)
            crash_history.write(self._disk, self._crashes)
            raise
        except BursaError:
            # This error has a known cause that is not the step, so the attempt does not count.
            crash_history.write(self._disk, earlier)
            raise
        else:
            crash_history.write(self._disk, crash_history.CrashHistory())

    async def _recover_and_serve(
        self, disk: LocalDisk, tls: ssl.SSLContext | None, cleanup: contextlib.ExitStack
    ) -> None:
        """Recovers the exchange and serves it. A cluster member overrides this."""
        assert self._config.journal.jetstream is None, "a replicated journal needs a ClusterMember"
        if (self._directory / REPLICA_FILE).exists():
            raise InputError(
                f"{self._directory} is a copy of a replicated journal, and serving it alone would "
                f"fork that history: put [journal.jetstream] back in {layout.CONFIG_FILE}"
            )
        self._retransmission = RetransmissionBuffer(self._config.feed.retransmission_bytes)
        self.exchange = Exchange(
            disk, self._config.journal, self._clock, retransmission=self._retransmission
        )
        cleanup.callback(self.exchange.close)
        self.on_recovery()
        self._create_services(tls, cleanup)
        await self._open_admin(cleanup)
        await supervise([self.exchange.engine.run()], self._serve(cleanup))

    def _create_services(self, tls: ssl.SSLContext | None, cleanup: contextlib.ExitStack) -> None:
        """Creates the gateway and the feed's services, and connects them to the engine."""
        config, buffer = self._config, self._retransmission
        engine = self.exchange.engine
        store = self.exchange.store
        for request in self._crashes.requests:
            engine.block_request(*request)
        token = layout.ensure_token(self._directory, layout.BRIDGE_TOKEN_FILE)
        self.gateway = Gateway(
            engine, store.streams, config.gateway, tls, self._quick_hashes, token
        )
        cleanup.callback(self.gateway.close)
        self.publisher = Publisher(
            config.feed, buffer, self._clock, store.streams.current, store.replica.feed_sequence
        )
        cleanup.callback(self.publisher.close)
        engine.sinks += [self.publisher.publish, self.on_batch, BusyPoller(time.monotonic).extend]
        self._snapshots = SnapshotService(
            engine, self.publisher, config.feed, self._disk, store.settlements.read
        )
        cleanup.callback(self._snapshots.close)
        self._index_monitor = IndexMonitor(engine, config.admin.index_timeout_seconds)
        self._sandbox = SandboxRoutes(self._directory, self.gateway, self.publisher)

    async def _serve(self, cleanup: contextlib.ExitStack) -> None:
        """Binds the ports, starts the exchange, and serves clients until the server is stopped."""
        # Every port is bound first, so that a start that fails has not changed the market.
        with explaining_bind_errors("gateway.listen", self._config.gateway.listen):
            order_socket = cleanup.enter_context(
                listening_socket(Address.parse(self._config.gateway.listen))
            )
        self.endpoints["gateway"] = str(Address(*order_socket.getsockname()[:2]))
        with explaining_bind_errors("feed.listen", self._config.feed.listen):
            self.endpoints["feed"] = str(await self._snapshots.bind())
        self.endpoints["destination"] = str(self.publisher.destination)
        try:
            # Catching up can take a long time, so it can be stopped. The next start continues it.
            await supervise([self._until_stopped()], self._start())
        except InputError as error:
            raise InputError(f"{self._directory / layout.CONFIG_FILE}: {error}") from None
        if self.stopping.is_set():
            await self.exchange.snapshot(is_last=True)
            return
        clock = self.exchange.format_time(self.exchange.engine.now)
        simulated = isinstance(self._clock, SimulatedClock)
        layout.remember_clock(self._directory, clock if simulated else None)
        await self.gateway.listen(order_socket.dup())
        order_socket.close()
        await self._snapshots.listener.start()
        layout.write_endpoints(self._directory, self.endpoints)
        log.info("ready", extra=self.endpoints | {"clock": clock, "speed": self._clock.speed})
        self.ready.set()
        duties = [*self.exchange.background_tasks(), self.gateway.run(), self.publisher.run()]
        await supervise([*duties, self._index_monitor.run()], self._stop_when_asked())

    async def _start(self) -> None:
        """Starts the exchange, and pauses if asked to or if a step has crashed earlier starts."""
        step = self.exchange.engine.market.next_step
        attempts = self._crashes.attempts_at(step)
        if self.starts_paused or attempts >= crash_history.MAX_ATTEMPTS:
            await self.exchange.start(self._config.settings, self._pause)
        else:
            if step <= self._clock.now():
                attempted = structs.replace(self._crashes, step=step, attempts=attempts + 1)
                crash_history.write(self._disk, attempted)
            await self.exchange.start(self._config.settings)
        self._crashes.attempts = 0
        crash_history.write(self._disk, self._crashes)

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
        step = self.exchange.format_time(self._crashes.step)
        return f"{self._crashes.attempts} starts did not get past the steps due from {step}"

    async def resume(self) -> None:
        """Resumes the server and waits until it is ready. Raises OperatorError if not paused."""
        if not self.paused.is_set():
            raise OperatorError("the server is not paused")
        self._resuming.set()
        await self.ready.wait()

    async def _until_stopped(self) -> None:
        await self.stopping.wait()

    async def _stop_when_asked(self) -> None:
        await self.stopping.wait()
        self.ready.clear()
        await self.gateway.shut_down()
        # After this snapshot the next start has nothing to replay, even if it is of a new release.
        await self.exchange.snapshot(is_last=True)

    async def _open_admin(self, cleanup: contextlib.ExitStack) -> None:
        routes = AdminRoutes(self, layout.ensure_token(self._directory))
        admin = self._config.admin
        for name, key, address, handler in (
            ("admin", "admin.listen", admin.listen, routes.handle_admin),
            ("metrics", "admin.metrics_listen", admin.metrics_listen, routes.handle_monitoring),
        ):
            if address:
                listener: TcpListener[StreamConnection] = TcpListener(
                    partial(StreamConnection, partial(self._serve_admin, handler)),
                    partial(descriptors.listener_limit, _MAX_ADMIN_CONNECTIONS),
                )
                cleanup.callback(listener.close)
                with explaining_bind_errors(key, address):
                    self.endpoints[name] = str(listener.bind(Address.parse(address)))
                await listener.start()

    async def _serve_admin(self, handler: AdminHandler, connection: StreamConnection) -> None:
        await http.serve(handler, connection)

    def engine(self) -> Engine | None:
        """Returns the engine if the server can take operator actions now, and otherwise None."""
        return self.exchange.engine if self.ready.is_set() or self.paused.is_set() else None

    def health(self) -> Health:
        """Returns the state that the health check reports."""
        if self.stopping.is_set():
            return STOPPING
        if self.paused.is_set():
            return PAUSED
        return OK if self.ready.is_set() else STARTING

    def incidents(self) -> list[Incident]:
        """Returns every problem that needs the operator's attention."""
        found = [*self.exchange.incidents(), *self.gateway.incidents(), *self._clock.incidents()]
        found += self._index_monitor.check()
        if self.paused.is_set():
            text = f"is paused, and takes no orders: {self._why_paused()}"
            found.append(Incident("failure", "the market", text, ("resume",)))
        for user, symbol, id in self._crashes.requests:
            text = f"sent request {id} for {symbol!r}, which stopped the server and is now rejected"
            found.append(Incident("failure", user, text))
        return found

    def connected_users(self) -> set[str]:
        """Returns the users who have a trading connection."""
        return set(self.gateway.live)

    def request_counts(self) -> dict[str, UserActivity]:
        return {user: intake.activity for user, intake in self.gateway.intakes.items()}

    async def apply_settings(self, fingerprint: str, reason: str) -> bool:
        # The server reads the file itself, so that the next start finds what has been applied.
        config = await asyncio.to_thread(loader.load, self._directory, fingerprint)
        return await self.exchange.reconfigure(config, reason)

    async def before_operator_action(self, action: Action) -> None:
        if self.on_action is not None:
            await self.on_action(action)

    def after_operator_action(self) -> None:
        """Disconnects any user whom an operator action has just disabled."""
        self.gateway.drop_disabled()

    async def catch_up(self, instant: int) -> None:
        await self.exchange.catch_up(instant)

    def settlement_history(self, first: dt.date, last: dt.date) -> Iterator[SettlementRecord]:
        return self.exchange.store.settlements.read(first, last)

    async def dispatch_to_sandbox(self, request: http.HttpRequest, route: str) -> object:
        return await self._sandbox.dispatch(request, route)

    def metric_values(self) -> list[MetricValue]:
        """Returns the current values of the gateway's, the feed's and the process's metrics."""
        gateway, feed, snapshots = self.gateway, self.publisher, self._snapshots
        tcp_feed = snapshots.tcp_feed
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
            MetricValue("feed_tcp_readers", "Readers of the feed over TCP", len(tcp_feed.readers)),
            MetricValue(
                "feed_tcp_dropped_total",
                "TCP readers of the feed dropped as too slow",
                tcp_feed.dropped,
            ),
            MetricValue(
                "collector_pause_seconds",
                "The longest garbage collection pause so far",
                pauses.COLLECTOR.longest_s,
            ),
            MetricValue(
                "snapshot_pause_seconds",
                "The longest pause for a snapshot so far",
                pauses.SNAPSHOT.longest_s,
            ),
        ]


@contextlib.contextmanager
def explaining_bind_errors(key: str, address: str) -> Iterator[None]:
    """Converts a failure to listen on `address` to an InputError that names the setting `key`."""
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
