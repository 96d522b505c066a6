"""Following the log until its leader falls silent, and then claiming it."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Final

from bursa_server.cluster import copy
from bursa_server.cluster.local_replica import LocalReplica
from bursa_server.config.tables import Config
from bursa_server.errors import InputError, StorageError
from bursa_server.journal.jetstream import checkpoints
from bursa_server.journal.jetstream.connection import NoQuorumError, UnavailableError
from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind, LogEntry
from bursa_server.journal.jetstream.lease_backoff import LeaseBackoff, leases_for_first_record
from bursa_server.journal.jetstream.log import LogReader, ReplicatedLog, TrimmedError
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.runtime.clock import Clock, SimulatedClock
from bursa_server.runtime.health import CATCHING_UP, FETCHING, FOLLOWING, Health

_POLL_S: Final = 0.02
_RETRY_S: Final = 0.1
# A standby waits a little longer than the leader does, in case their clocks differ in rate.
_PATIENCE: Final = 1.05

log = logging.getLogger("bursa.cluster")


def draw_id() -> int:
    return secrets.randbits(64)


class Standby:
    """`report` is told why the process is not serving."""

    def __init__(
        self, directory: Path, config: Config, clock: Clock, report: Callable[[Health], None]
    ) -> None:
        assert config.journal.jetstream is not None
        self.log = ReplicatedLog(config.journal.jetstream, directory)
        self._directory = directory
        self._settings = config.settings
        self._settings_version = config.journal.jetstream.settings_version
        self._lease_s = config.journal.jetstream.lease_ms / 1000
        self._clock = clock
        self._report = report
        self._id = draw_id()
        self._stretch = LeaseBackoff()
        self._has_joined = False
        self._compared_version = 0
        self._is_failing = False

    async def wait_to_lead(self, mirror: LocalReplica) -> LogWriter:
        """Keeps `mirror` up to date until the lease is won. Raises TrimmedError if it cannot."""
        reader = None
        heard_s = 0.0
        # Whether it has once reached the end, so that what it reads now was just written.
        live = False
        while True:
            try:
                if reader is None:
                    reader = await self._join(mirror)
                    heard_s = time.monotonic()
                if reader and await self._follow(reader, mirror, live):
                    heard_s = time.monotonic()
                    self._is_failing = False
                    continue
                live = reader is not None
                if reader:
                    self._compare_settings(mirror, reader.tip)
                vacant = not reader or self._is_vacant(reader, time.monotonic() - heard_s)
                writer = await self._claim(reader) if vacant else None
                self._is_failing = False
                if writer:
                    return writer
                await asyncio.sleep(_POLL_S)
            except UnavailableError as error:
                await self._put_up_with(error)

    async def fetch_checkpoint(self, beyond: int) -> None:
        """Stages a fresh copy of the exchange, for `copy.install`."""
        staged = copy.stage(self._directory)
        downloader = checkpoints.Downloader(self.log.files, staged)
        while True:
            try:
                checkpoint = await checkpoints.latest(self.log)
                if checkpoint is None or checkpoint.record <= beyond:
                    raise StorageError(f"{self._name} has lost what follows record {beyond}")
                self._report(FETCHING)
                await downloader.download(checkpoint)
            except UnavailableError as error:
                await self._put_up_with(error)
            else:
                self._is_failing = False
                copy.approve(staged, checkpoint.record)
                log.info("fetched a snapshot", extra={"record": checkpoint.record})
                return

    async def _put_up_with(self, error: UnavailableError) -> None:
        """One failure may be one node's. It is the cluster's if the next node fails too."""
        if self._is_failing:
            self._report(error.condition)
            await asyncio.sleep(_RETRY_S)
        self._is_failing = True

    @property
    def _name(self) -> str:
        return f"the NATS stream {self.log.stream.name}"

    async def _join(self, mirror: LocalReplica) -> LogReader | None:
        """Finds the mirror's place in the log. None if the log is empty."""
        history = copy.history_of(self._directory)
        if mirror.index and history is None:
            raise InputError(
                f"{self._directory} has a local journal: move it onto the stream with "
                f"`bursa migrate {self._directory}`, or start a standby in a new directory"
            )
        if not self._has_joined:
            await self.log.open(create=history is None)
        last = await self.log.last()
        if history is not None and last and last.head.history != history:
            raise StorageError(f"{self._directory} is a copy of another exchange than {self._name}")
        if history is not None and (last is None or last.head.record < mirror.index):
            problem = f"{self._name} ends before this copy of it, which is at record {mirror.index}"
            # A NATS leader that was just cut off can answer from the past, so a running
            # process asks again.
            raise UnavailableError(problem) if self._has_joined else StorageError(problem)
        self._has_joined = True
        if last is None:
            return None
        copy.mark(self._directory, last.head.history)
        start = await self.log.find(mirror.index, last)
        if start.head.record != mirror.index:
            raise TrimmedError(mirror.index)
        self._report(CATCHING_UP)
        self._keep_time(start, mirror, live=False)
        self._stretch.disturb()
        return LogReader(self.log, start)

    async def _follow(self, reader: LogReader, mirror: LocalReplica, live: bool) -> bool:
        term = reader.term
        messages = await reader.fetch()
        for record in reader.records(messages):
            await mirror.follow(record)
        if messages:
            self._keep_time(reader.tip, mirror, live)
            self._review_stretch(reader.tip, reader.term != term)
            another_leads = live and reader.tip.head.writer != self._id
            self._report(FOLLOWING if another_leads else CATCHING_UP)
        return bool(messages)

    def _review_stretch(self, tip: LogEntry, is_new_term: bool) -> None:
        """What held this process up is past, once another has led steadily or stopped in peace."""
        if tip.head.kind is EntryKind.RELEASE:
            self._stretch.forget()
        elif is_new_term:
            self._stretch.disturb()
        else:
            self._stretch.settle()

    def _keep_time(self, tip: LogEntry, mirror: LocalReplica, live: bool) -> None:
        """A simulated clock follows a live leader's. Otherwise, as at any start, the later wins."""
        instant = max(tip.head.time, mirror.store.replica.market.now)
        if isinstance(self._clock, SimulatedClock) and (live or instant > self._clock.now()):
            self._clock.move_to(instant)

    def _compare_settings(self, mirror: LocalReplica, tip: LogEntry) -> None:
        if tip.head.settings_version < self._settings_version:
            return
        if tip.head.settings_version == self._compared_version:
            return
        self._compared_version = tip.head.settings_version
        if not mirror.is_of_release(self._settings):
            log.warning(
                "the journal keeps to an older release; once every process runs this one, and "
                "not before, raise journal.jetstream.settings_version",
                extra={"above": tip.head.settings_version},
            )
        elif parts := mirror.differences(self._settings):
            log.warning(
                "the market's settings in exchange.toml differ from the journal's, and are "
                "ignored; to apply them, raise journal.jetstream.settings_version",
                extra={"differ": parts, "above": tip.head.settings_version},
            )

    def _is_vacant(self, reader: LogReader, silent_s: float) -> bool:
        tip = reader.tip
        if tip.head.kind is EntryKind.RELEASE or tip.head.writer == self._id:
            return True
        # What a migration leaves: nobody has led yet.
        if tip.sequence == 1 and tip.head.kind is EntryKind.CHECKPOINT:
            return True
        leases = leases_for_first_record(max(reader.barren_terms - 1, 0))
        return silent_s > max(self._lease_s * leases, tip.lease_ms / 1000) * _PATIENCE

    async def _claim(self, reader: LogReader | None) -> LogWriter | None:
        tip = reader.tip if reader else None
        head = tip.head if tip else EntryHeader(EntryKind.CLAIM, draw_id(), 0, 0, 0, 0)
        sequence = tip.sequence if tip else 0
        head = head._replace(writer=self._id)
        writer = LogWriter(
            self.log.stream, sequence, head, self._lease_s, self._clock, self._stretch
        )
        if await writer.claim(reader.barren_terms if reader else 0):
            copy.mark(self._directory, head.history)
            return writer
        # Someone else was quicker, unless NATS is stuck on a write that it cannot replicate.
        deadline_s = time.monotonic() + self._lease_s / 2
        while (end := await self._end()) == sequence:
            if time.monotonic() > deadline_s:
                raise NoQuorumError("NATS cannot finish an earlier write")
            await asyncio.sleep(_POLL_S)
        if end < sequence:
            raise UnavailableError(f"{self._name} has lost entries that this process has read")
        return None

    async def _end(self) -> int:
        last = await self.log.last()
        return last.sequence if last else 0
