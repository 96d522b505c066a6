"""Follows the log until the leader's lease runs out, and then claims the log."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Final

from bursa_server.cluster import replica_directory
from bursa_server.cluster.local_replica import LocalReplica
from bursa_server.config.tables import Config
from bursa_server.errors import InputError, StorageError
from bursa_server.journal.jetstream import checkpoints
from bursa_server.journal.jetstream.connection import NatsUnavailableError, NoQuorumError
from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind, LogEntry
from bursa_server.journal.jetstream.lease_backoff import LeaseBackoff, leases_for_first_record
from bursa_server.journal.jetstream.log import LogReader, LogTrimmedError, ReplicatedLog
from bursa_server.journal.jetstream.writer import LogWriter
from bursa_server.runtime.clock import Clock, SimulatedClock
from bursa_server.runtime.health import CATCHING_UP, FETCHING, FOLLOWING, Health

_POLL_S: Final = 0.02
_RETRY_S: Final = 0.1
# A standby waits a little longer than the leader does, in case their clocks differ in rate.
_LEASE_MARGIN: Final = 1.05

log = logging.getLogger("bursa.cluster")


def random_id() -> int:
    return secrets.randbits(64)


class Standby:
    """Does the work of a process while it is not the leader.

    It calls `set_health` with the reason why the process is not serving.
    """

    def __init__(
        self, directory: Path, config: Config, clock: Clock, set_health: Callable[[Health], None]
    ) -> None:
        assert config.journal.jetstream is not None
        self.log = ReplicatedLog(config.journal.jetstream, directory)
        self._directory = directory
        self._settings = config.settings
        self._settings_version = config.journal.jetstream.settings_version
        self._lease_s = config.journal.jetstream.lease_ms / 1000
        self._clock = clock
        self._set_health = set_health
        self._writer_id = random_id()
        self._backoff = LeaseBackoff()
        self._has_joined = False
        self._compared_version = 0
        self._is_failing = False

    async def wait_to_lead(self, replica: LocalReplica) -> LogWriter:
        """Keeps `replica` up to date until this process wins the lease, and returns its writer.

        It keeps trying while NATS is unavailable. Raises LogTrimmedError if the log no longer has
        the records that `replica` needs.
        """
        reader = None
        last_read_s = 0.0
        # This becomes true at the end of the log. Entries read after that have just been written.
        is_live = False
        while True:
            try:
                if reader is None:
                    reader = await self._join(replica)
                    last_read_s = time.monotonic()
                if reader and await self._follow(reader, replica, is_live):
                    last_read_s = time.monotonic()
                    self._is_failing = False
                    continue
                is_live = reader is not None
                if reader:
                    self._compare_settings(replica, reader.last_entry)
                may_claim = not reader or self._may_claim(reader, time.monotonic() - last_read_s)
                writer = await self._claim(reader) if may_claim else None
                self._is_failing = False
                if writer:
                    return writer
                await asyncio.sleep(_POLL_S)
            except NatsUnavailableError as error:
                await self._handle_outage(error)

    async def fetch_checkpoint(self, after_record: int) -> None:
        """Downloads the latest checkpoint and stages it for `replica_directory.install`.

        Raises StorageError if there is no checkpoint later than `after_record`.
        """
        staged = replica_directory.stage(self._directory)
        downloader = checkpoints.CheckpointDownloader(self.log.files, staged)
        while True:
            try:
                checkpoint = await checkpoints.latest(self.log)
                if checkpoint is None or checkpoint.record <= after_record:
                    problem = f"has lost the records after record {after_record}"
                    raise StorageError(f"{self._stream_label} {problem}")
                self._set_health(FETCHING)
                await downloader.download(checkpoint)
            except NatsUnavailableError as error:
                await self._handle_outage(error)
            else:
                self._is_failing = False
                replica_directory.mark_ready(staged, checkpoint.record)
                log.info("fetched a snapshot", extra={"record": checkpoint.record})
                return

    async def _handle_outage(self, error: NatsUnavailableError) -> None:
        """Reports a failure only if the previous attempt failed too.

        A single failure may be one node's fault, and the next attempt goes to another node.
        """
        if self._is_failing:
            self._set_health(error.health)
            await asyncio.sleep(_RETRY_S)
        self._is_failing = True

    @property
    def _stream_label(self) -> str:
        return f"the NATS stream {self.log.stream.name}"

    async def _join(self, replica: LocalReplica) -> LogReader | None:
        """Returns a reader at the replica's position in the log, or None if the log is empty."""
        log_id = replica_directory.read_log_id(self._directory)
        if replica.index and log_id is None:
            raise InputError(
                f"{self._directory} has a local journal: move it onto the stream with "
                f"`bursa migrate {self._directory}`, or start a standby in a new directory"
            )
        if not self._has_joined:
            await self.log.open(create=log_id is None)
        last = await self.log.last()
        if log_id is not None and last and last.header.log_id != log_id:
            raise StorageError(
                f"{self._directory} is a copy of another exchange than {self._stream_label}"
            )
        if log_id is not None and (last is None or last.header.record < replica.index):
            problem = (
                f"{self._stream_label} has fewer records than this directory, "
                f"which has reached record {replica.index}"
            )
            # A NATS node that was just cut off from the rest can give a stale answer, so a process
            # that has already joined tries again.
            raise NatsUnavailableError(problem) if self._has_joined else StorageError(problem)
        self._has_joined = True
        if last is None:
            return None
        replica_directory.write_log_id(self._directory, last.header.log_id)
        start = await self.log.find(replica.index, last)
        if start.header.record != replica.index:
            raise LogTrimmedError(replica.index)
        self._set_health(CATCHING_UP)
        self._sync_clock(start, replica, is_live=False)
        self._backoff.mark_unstable()
        return LogReader(self.log, start)

    async def _follow(self, reader: LogReader, replica: LocalReplica, is_live: bool) -> bool:
        """Replays the next batch of entries, and returns whether there were any."""
        term = reader.term
        messages = await reader.fetch()
        for record in reader.records(messages):
            await replica.replay(record)
        if messages:
            self._sync_clock(reader.last_entry, replica, is_live)
            self._update_backoff(reader.last_entry, reader.term != term)
            another_leads = is_live and reader.last_entry.header.writer_id != self._writer_id
            self._set_health(FOLLOWING if another_leads else CATCHING_UP)
        return bool(messages)

    def _update_backoff(self, last_entry: LogEntry, is_new_term: bool) -> None:
        """Drops this process's extended lease once another leader is stable or stops cleanly."""
        if last_entry.header.kind is EntryKind.RELEASE:
            self._backoff.reset()
        elif is_new_term:
            self._backoff.mark_unstable()
        else:
            self._backoff.reset_if_stable()

    def _sync_clock(self, last_entry: LogEntry, replica: LocalReplica, is_live: bool) -> None:
        """Moves a simulated clock to the leader's time.

        While the standby is still catching up, the clock only moves forward, as it does at any
        start.
        """
        instant = max(last_entry.header.time, replica.market.now)
        if isinstance(self._clock, SimulatedClock) and (is_live or instant > self._clock.now()):
            self._clock.move_to(instant)

    def _compare_settings(self, replica: LocalReplica, last_entry: LogEntry) -> None:
        """Warns, once per settings version, if a takeover would ignore exchange.toml."""
        if last_entry.header.settings_version < self._settings_version:
            return
        if last_entry.header.settings_version == self._compared_version:
            return
        self._compared_version = last_entry.header.settings_version
        if not replica.has_same_release(self._settings):
            log.warning(
                "the journal still uses an older release's rules; once every process runs this "
                "release, and not before, raise journal.jetstream.settings_version",
                extra={"above": last_entry.header.settings_version},
            )
        elif parts := replica.differing_settings(self._settings):
            log.warning(
                "the market's settings in exchange.toml differ from the journal's, and are "
                "ignored; to apply them, raise journal.jetstream.settings_version",
                extra={"differ": parts, "above": last_entry.header.settings_version},
            )

    def _may_claim(self, reader: LogReader, silent_s: float) -> bool:
        """Returns whether no other process holds the lease, after `silent_s` without an entry."""
        last = reader.last_entry
        if last.header.kind is EntryKind.RELEASE or last.header.writer_id == self._writer_id:
            return True
        # A migration leaves only this entry, so no process has led yet.
        if last.sequence == 1 and last.header.kind is EntryKind.CHECKPOINT:
            return True
        leases = leases_for_first_record(max(reader.empty_terms - 1, 0))
        return silent_s > max(self._lease_s * leases, last.lease_ms / 1000) * _LEASE_MARGIN

    async def _claim(self, reader: LogReader | None) -> LogWriter | None:
        """Tries to start a term. Returns its writer, or None if another process wrote first."""
        if reader:
            sequence, header = reader.last_entry.sequence, reader.last_entry.header
        else:
            # The log is empty, so this claim begins it and chooses its id.
            sequence, header = 0, EntryHeader(EntryKind.CLAIM, random_id(), 0, 0, 0, 0)
        header = header._replace(writer_id=self._writer_id)
        writer = LogWriter(
            self.log.stream, sequence, header, self._lease_s, self._clock, self._backoff
        )
        if await writer.claim(reader.empty_terms if reader else 0):
            replica_directory.write_log_id(self._directory, header.log_id)
            return writer
        # Either another process wrote first, or NATS is stuck on a write that it cannot replicate.
        deadline_s = time.monotonic() + self._lease_s / 2
        while (end := await self._last_sequence()) == sequence:
            if time.monotonic() > deadline_s:
                raise NoQuorumError("NATS cannot finish an earlier write")
            await asyncio.sleep(_POLL_S)
        if end < sequence:
            raise NatsUnavailableError(
                f"{self._stream_label} has lost entries that this process has read"
            )
        return None

    async def _last_sequence(self) -> int:
        last = await self.log.last()
        return last.sequence if last else 0
