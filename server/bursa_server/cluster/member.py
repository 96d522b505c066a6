"""A server on a replicated journal."""

import asyncio
import contextlib
import logging
import ssl
from http import HTTPStatus
from pathlib import Path

from bursa_net.listener import listening_socket
from bursa_net.streams import StreamConnection
from bursa_protocol import Address
from bursa_server.admin import http
from bursa_server.admin.metrics import MetricValue
from bursa_server.cluster import replica_directory
from bursa_server.cluster.checkpointer import Checkpointer
from bursa_server.cluster.local_replica import LocalReplica
from bursa_server.cluster.logins import QuickHashReplicator
from bursa_server.cluster.standby import Standby
from bursa_server.config import directory as layout
from bursa_server.config.tables import Config
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.journal.framing import DamageError
from bursa_server.journal.jetstream.log import LogTrimmedError
from bursa_server.journal.jetstream.writer import DeposedError, LogWriter
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.disk import LocalDisk
from bursa_server.runtime.health import DEPOSED, FOLLOWING, STARTING, TAKING_OVER, Health
from bursa_server.runtime.tasks import supervise
from bursa_server.server import AdminHandler, Server, explaining_bind_errors

log = logging.getLogger("bursa.cluster")


class ClusterMember(Server):
    """A server that is a standby until it wins the lease, and again after it is deposed.

    Only the leader listens for traders and subscribers, so connections to a standby are refused at
    once.
    """

    def __init__(self, directory: Path, config: Config, clock: Clock) -> None:
        super().__init__(directory, config, clock)
        self.terms = 0
        self.checkpointer: Checkpointer
        self._standby = Standby(directory, config, clock, self._set_health)
        self._logins = QuickHashReplicator(self._standby.log)
        self._quick_hashes = self._logins.by_user
        self._health = STARTING
        # One timeout for each admin request in progress. They all expire if the leader is deposed.
        self._admin_requests: set[asyncio.Timeout] = set()

    async def _recover_and_serve(
        self, disk: LocalDisk, tls: ssl.SSLContext | None, cleanup: contextlib.ExitStack
    ) -> None:
        # Try the addresses now, so that a bad one is not first discovered during a takeover.
        for key, table in (("gateway", self._config.gateway), ("feed", self._config.feed)):
            with explaining_bind_errors(f"{key}.listen", table.listen):
                listening_socket(Address.parse(table.listen)).close()
            self.endpoints[key] = table.listen
        await self._open_admin(cleanup)
        layout.write_endpoints(self._directory, self.endpoints)
        try:
            while not self.stopping.is_set():
                try:
                    await self._run_replica(disk, tls)
                except LogTrimmedError as trimmed:
                    fetching = self._standby.fetch_checkpoint(trimmed.record)
                    await supervise([self._until_stopped()], fetching)
                except DeposedError as error:
                    log.warning("deposed", extra={"cause": error})
        finally:
            await self._standby.log.close()

    async def _run_replica(self, disk: LocalDisk, tls: ssl.SSLContext | None) -> None:
        """Recovers a replica from the directory, and uses it as a standby and then as the leader.

        It returns when the server stops. After DeposedError or LogTrimmedError, the caller starts
        again with a new replica.
        """
        replica = self.exchange = self._recover(disk)
        self.on_recovery()
        try:
            await supervise([replica.take_snapshots()], self._follow_then_lead(replica, disk, tls))
        finally:
            await replica.retire()

    def _recover(self, disk: LocalDisk) -> LocalReplica:
        was_just_installed = replica_directory.install(self._directory)
        self._retransmission = RetransmissionBuffer(self._config.feed.retransmission_bytes)
        try:
            return LocalReplica(
                disk, self._config.journal, self._clock, self.on_batch, self._retransmission
            )
        except DamageError as damage:
            # A copy that was just downloaded was damaged at its source, so another download would
            # not help. A directory that is not a copy cannot be rebuilt either.
            if was_just_installed or replica_directory.read_log_id(self._directory) is None:
                raise
            # A power cut can damage files that are not synced. NATS still has all the data.
            log.error("the local copy is damaged; rebuilding it from NATS", extra={"error": damage})
            replica_directory.mark_ready(replica_directory.stage(self._directory), 0)
            return self._recover(disk)

    async def _follow_then_lead(
        self, replica: LocalReplica, disk: LocalDisk, tls: ssl.SSLContext | None
    ) -> None:
        async def win_lease() -> None:
            replica.writer = await self._standby.wait_to_lead(replica)

        await supervise([self._until_stopped()], win_lease())
        writer = replica.writer
        if writer is None:
            await replica.snapshot(is_last=True)
            return
        self.terms += 1
        self._health = TAKING_OVER
        log.info("leading", extra={"term": writer.term, "record": replica.index})
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(writer.close)
            self._create_services(tls, cleanup)
            cleanup.callback(self._stop_serving)
            writer.on_loss = self._stop_serving
            self.checkpointer = Checkpointer(self._standby.log, disk, replica, writer)
            tasks = [replica.engine.run(), writer.keep_lease(), self.checkpointer.run()]
            tasks.append(self._logins.broadcast_forever())
            await supervise(tasks, self._serve_then_release(writer, cleanup))

    async def _serve_then_release(self, writer: LogWriter, cleanup: contextlib.ExitStack) -> None:
        await self._serve(cleanup)
        self._stop_serving()
        await writer.release()

    def _stop_serving(self) -> None:
        """Drops every client connection, stops the feed and fails the pending admin requests."""
        self.ready.clear()
        self.paused.clear()
        self._health = DEPOSED
        self.gateway.close()
        self.publisher.close()
        self._snapshots.close()
        while self._admin_requests:
            self._admin_requests.pop().reschedule(0)

    def _set_health(self, health: Health) -> None:
        # Log each state once, although the details of a failure vary between attempts.
        if health.state is not self._health.state:
            if health.is_failure():
                log.error("not serving", extra={"cause": health.text})
            else:
                log.info(health.text)
        self._health = health

    async def _serve_admin(self, handler: AdminHandler, connection: StreamConnection) -> None:
        """Serves an admin connection, answering 503 if the lease is lost during a request."""

        async def while_leading(request: http.HttpRequest) -> http.HttpResponse:
            try:
                async with asyncio.timeout(None) as deadline:
                    self._admin_requests.add(deadline)
                    try:
                        return await handler(request)
                    finally:
                        self._admin_requests.discard(deadline)
            except TimeoutError:
                if not deadline.expired():
                    raise
                text = "the server stopped being the leader, and may or may not have applied this"
                raise http.HttpError(HTTPStatus.SERVICE_UNAVAILABLE, text) from None

        await super()._serve_admin(while_leading, connection)

    def health(self) -> Health:
        health = super().health()
        return self._health if health is STARTING else health

    def metric_values(self) -> list[MetricValue]:
        if self.ready.is_set():
            description = "The record of the last checkpoint that this leader published"
            role_metrics = [
                *super().metric_values(),
                MetricValue("checkpoint", description, self.checkpointer.record),
            ]
        else:
            role_metrics = [MetricValue("up", "1 while the server takes orders", False)]
        return [
            *role_metrics,
            MetricValue(
                "standby", "1 while the server follows a live leader", self._health is FOLLOWING
            ),
            MetricValue("terms_total", "Times that the server has become the leader", self.terms),
        ]
