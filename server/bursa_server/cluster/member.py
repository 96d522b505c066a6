"""A server on a replicated journal. It stands by, leads, and when deposed stands by again."""

import asyncio
import contextlib
import logging
import ssl
from http import HTTPStatus
from pathlib import Path

from bursa_protocol import Address
from bursa_server.admin import http
from bursa_server.admin.metrics import MetricValue
from bursa_server.cluster import copy
from bursa_server.cluster.checkpointer import Checkpointer
from bursa_server.cluster.local_replica import LocalReplica
from bursa_server.cluster.logins import QuickHashes
from bursa_server.cluster.standby import Standby
from bursa_server.config import directory as layout
from bursa_server.config.tables import Config
from bursa_server.feed.retransmission import RetransmissionBuffer
from bursa_server.journal.framing import DamageError
from bursa_server.journal.jetstream.log import TrimmedError
from bursa_server.journal.jetstream.writer import DeposedError, LogWriter
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.disk import LocalDisk
from bursa_server.runtime.health import DEPOSED, FOLLOWING, STARTING, TAKING_OVER, Health
from bursa_server.runtime.listener import claim
from bursa_server.runtime.tasks import supervise
from bursa_server.server import AdminHandler, Server, claiming

log = logging.getLogger("bursa.cluster")


class ClusterMember(Server):
    """Only a leader listens for traders and subscribers, so a standby refuses them at once."""

    def __init__(self, directory: Path, config: Config, clock: Clock) -> None:
        super().__init__(directory, config, clock)
        self.terms = 0
        self.checkpointer: Checkpointer
        self._standby = Standby(directory, config, clock, self._report)
        self._logins = QuickHashes(self._standby.log)
        self._quick_hashes = self._logins.by_user
        self._condition = STARTING
        # The deadlines of admin requests to the leader, which fall due if it is deposed.
        self._admin_requests: set[asyncio.Timeout] = set()

    async def _operate(
        self, disk: LocalDisk, tls: ssl.SSLContext | None, cleanup: contextlib.ExitStack
    ) -> None:
        # Better to learn now than at a takeover that an address cannot be listened on.
        for key, table in (("gateway", self._config.gateway), ("feed", self._config.feed)):
            with claiming(f"{key}.listen", table.listen):
                claim(Address.parse(table.listen)).close()
            self.endpoints[key] = table.listen
        await self._open_admin(cleanup)
        layout.write_endpoints(self._directory, self.endpoints)
        try:
            while not self.stopping.is_set():
                try:
                    await self._live_once(disk, tls)
                except TrimmedError as trimmed:
                    fetching = self._standby.fetch_checkpoint(trimmed.record)
                    await supervise([self._until_stopped()], fetching)
                except DeposedError as error:
                    log.warning("deposed", extra={"cause": error})
        finally:
            await self._standby.log.close()

    async def _live_once(self, disk: LocalDisk, tls: ssl.SSLContext | None) -> None:
        mirror = self.exchange = self._recover(disk)
        self.on_recovery()
        try:
            await supervise([mirror.take_snapshots()], self._follow_then_lead(mirror, disk, tls))
        finally:
            await mirror.retire()

    def _recover(self, disk: LocalDisk) -> LocalReplica:
        is_fresh = copy.install(self._directory)
        self._backlog = RetransmissionBuffer(self._config.feed.retransmission_bytes)
        try:
            return LocalReplica(
                disk, self._config.journal, self._clock, self.on_batch, self._backlog
            )
        except DamageError as damage:
            # A fresh copy was damaged at its source, and so would the next be.
            if is_fresh or copy.history_of(self._directory) is None:
                raise
            # A power cut can do this to files that are not synced. The stream has it all.
            log.error("the local copy is damaged; starting afresh", extra={"error": damage})
            copy.approve(copy.stage(self._directory), 0)
            return self._recover(disk)

    async def _follow_then_lead(
        self, mirror: LocalReplica, disk: LocalDisk, tls: ssl.SSLContext | None
    ) -> None:
        async def win() -> None:
            mirror.writer = await self._standby.wait_to_lead(mirror)

        await supervise([self._until_stopped()], win())
        writer = mirror.writer
        if writer is None:
            await mirror.snapshot(is_last=True)
            return
        self.terms += 1
        self._condition = TAKING_OVER
        log.info("leading", extra={"term": writer.term, "record": mirror.index})
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(writer.close)
            self._assemble(tls, cleanup)
            cleanup.callback(self._fall_silent)
            writer.on_loss = self._fall_silent
            self.checkpointer = Checkpointer(self._standby.log, disk, mirror, writer)
            duties = [mirror.engine.run(), writer.keep_lease(), self.checkpointer.run()]
            duties.append(self._logins.share())
            await supervise(duties, self._serve_then_release(writer, cleanup))

    async def _serve_then_release(self, writer: LogWriter, cleanup: contextlib.ExitStack) -> None:
        await self._serve(cleanup)
        self._fall_silent()
        await writer.release()

    def _fall_silent(self) -> None:
        self.ready.clear()
        self.paused.clear()
        self._condition = DEPOSED
        self.gateway.close()
        self.publisher.close()
        self._snapshots.close()
        while self._admin_requests:
            self._admin_requests.pop().reschedule(0)

    def _report(self, condition: Health) -> None:
        # Once for each state, although a trouble's details change from one try to the next.
        if condition.state is not self._condition.state:
            if condition.is_trouble():
                log.error("not serving", extra={"cause": condition.text})
            else:
                log.info(condition.text)
        self._condition = condition

    async def _serve_admin(
        self, handler: AdminHandler, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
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
                text = "the server stopped leading meanwhile; it may or may not have acted"
                raise http.HttpError(HTTPStatus.SERVICE_UNAVAILABLE, text) from None

        await super()._serve_admin(while_leading, reader, writer)

    def condition(self) -> Health:
        condition = super().condition()
        return self._condition if condition is STARTING else condition

    def readings(self) -> list[MetricValue]:
        if self.ready.is_set():
            snapshot = "The record of the last snapshot that it put on the stream"
            role = [
                *super().readings(),
                MetricValue("checkpoint", snapshot, self.checkpointer.record),
            ]
        else:
            role = [MetricValue("up", "1 while the server takes orders", False)]
        return [
            *role,
            MetricValue(
                "standby", "1 while it follows a live leader", self._condition is FOLLOWING
            ),
            MetricValue("terms_total", "Times that it has become the leader", self.terms),
        ]
