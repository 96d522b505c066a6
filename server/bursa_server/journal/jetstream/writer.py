"""Appends to the log. Writing is also how a leader wins, keeps and loses its lease.

Each write states the sequence number that it must follow, and only one write is ever in flight. So
once another process has written, NATS refuses every later write from this one, whatever any clock
says. That is the fencing.

Each acknowledged write renews the lease. The lease only decides when a standby tries to take over,
and when a leader whose writes are not acknowledged stops serving clients.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Final

from bursa_server.errors import BursaError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.connection import NatsUnavailableError
from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind
from bursa_server.journal.jetstream.lease_backoff import LeaseBackoff, leases_for_first_record
from bursa_server.journal.jetstream.log import CHECKPOINTS, ENTRIES
from bursa_server.journal.jetstream.stream import NatsStream
from bursa_server.runtime.clock import Clock

_HEARTBEATS_PER_LEASE: Final = 8
_TRIES_PER_LEASE: Final = 4
_RETRY_S: Final = 0.05

log = logging.getLogger("bursa.journal")


class DeposedError(BursaError):
    """The writer has lost its lease for good. Its last write may or may not be in the log."""


class LogWriter:
    """Writes the log for one term, continuing after the entry numbered `sequence`.

    `header` is the template for the headers of its entries. Once the lease is lost, every write
    raises DeposedError.
    """

    def __init__(
        self,
        stream: NatsStream,
        sequence: int,
        header: EntryHeader,
        lease_s: float,
        clock: Clock,
        backoff: LeaseBackoff | None = None,
    ) -> None:
        self.sequence = sequence
        self.header = header
        # A term is numbered by the sequence number of its claim, so later terms are higher.
        self.term = sequence + 1
        # This is called as soon as the lease is lost, before any other task can run.
        self.on_loss: Callable[[], None] = lambda: None
        self._stream = stream
        self._lease_s = lease_s
        self._clock = clock
        self._write_lock = asyncio.Lock()
        self._backoff = backoff or LeaseBackoff()
        self._lease_multiple = 1
        self._renewed_s = 0.0
        # The event loop's total processor time when the lease was last renewed.
        self._cpu_at_renewal_s = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._nats_error = ""
        self._loss_cause = ""

    async def claim(self, empty_terms: int = 0) -> bool:
        """Tries to start a term. Returns False if another process wrote to the log first.

        After a successful claim, the caller must run `keep_lease`.
        """
        self._lease_multiple = leases_for_first_record(empty_terms)
        self._renewed_s, self._cpu_at_renewal_s = time.monotonic(), time.thread_time()
        data = entries.encode(self._next_header(EntryKind.CLAIM))
        if not await self._send(ENTRIES, data, self._lease_s / 2):
            return False
        self.sequence += 1
        self._backoff.mark_unstable()
        self._schedule_expiry()
        return True

    async def keep_lease(self) -> None:
        """Writes heartbeats while the leader is idle, until it raises DeposedError."""
        interval_s = self._lease_s / _HEARTBEATS_PER_LEASE
        while True:
            await asyncio.sleep(max(self._renewed_s + interval_s - time.monotonic(), _RETRY_S))
            self._check_lease()
            if time.monotonic() >= self._renewed_s + interval_s and not self._write_lock.locked():
                await self.write(EntryKind.HEARTBEAT)

    async def commit(self, record: bytes) -> None:
        """Appends a journal record, in parts if it is large, and waits until it is durable."""
        size = self._stream.chunk_bytes
        async with self._write_lock:
            for start in range(0, len(record), size):
                kind = EntryKind.PART if start + size < len(record) else EntryKind.RECORD
                await self._append(kind, record[start : start + size])

    async def write(self, kind: EntryKind, body: bytes = b"") -> None:
        """Appends a single entry, and waits until it is durable."""
        async with self._write_lock:
            await self._append(kind, body)

    async def release(self) -> None:
        """Gives up the lease, so that a standby can take over at once."""
        await self.write(EntryKind.RELEASE)
        self.close()

    def close(self) -> None:
        """Stops the writer without writing anything or calling `on_loss`."""
        self._loss_cause = self._loss_cause or "this process has stopped leading"
        if self._timer is not None:
            self._timer.cancel()

    def _next_header(self, kind: EntryKind) -> EntryHeader:
        record = self.header.record + (kind is EntryKind.RECORD)
        return self.header._replace(kind=kind, record=record, time=self._clock.now())

    async def _append(self, kind: EntryKind, body: bytes) -> None:
        header = self._next_header(kind)
        topic = CHECKPOINTS if kind is EntryKind.CHECKPOINT else ENTRIES
        data = entries.encode(header, body)
        sent_s, cpu_s = time.monotonic(), time.thread_time()
        try:
            self._check_lease()
            self._update_backoff()
            while not await self._try_append(topic, data):
                await asyncio.sleep(_RETRY_S)
                self._check_lease()
        except asyncio.CancelledError:
            # The cancelled write may still arrive, and a second one in flight would break the
            # fencing.
            self.close()
            raise
        self._check_lease()
        self.sequence += 1
        self.header = self.header._replace(record=header.record)
        self._renewed_s, self._cpu_at_renewal_s = sent_s, cpu_s
        self._nats_error = ""
        if kind is EntryKind.RECORD and self._lease_multiple > 1:
            self._lease_multiple = 1
            self._schedule_expiry()

    def _update_backoff(self) -> None:
        """Drops an extended lease that is no longer needed.

        This runs before a write, so that the leader never relies on a longer lease than the one
        that a standby has read.
        """
        if time.monotonic() - self._renewed_s > self._lease_s / 2:
            self._backoff.mark_unstable()
        previous_ms = self._backoff.lease_ms
        self._backoff.reset_if_stable()
        if self._backoff.lease_ms != previous_ms:
            self._schedule_expiry()

    async def _send(self, topic: str, data: bytes, timeout_s: float) -> bool:
        lease_ms = self._backoff.lease_ms
        return await self._stream.append(topic, data, timeout_s, self.sequence, lease_ms)

    async def _try_append(self, topic: str, data: bytes) -> bool:
        """Makes one attempt to append an entry, and returns whether the entry is in the log.

        If the write is not acknowledged, this reads the stream to learn the outcome. Sending the
        entry again is safe: every copy asks for the same sequence number, so at most one is stored.
        """
        timeout_s = self._lease_s / _TRIES_PER_LEASE
        try:
            if await self._send(topic, data, timeout_s):
                return True
        except NatsUnavailableError as error:
            self._note_error(error)
        self._check_lease()
        try:
            found = await self._stream.first(self.sequence + 1, timeout_s)
        except NatsUnavailableError as error:
            self._note_error(error)
            return False
        if found is not None and (found.sequence, found.data) != (self.sequence + 1, data):
            self._lose_lease("another process has taken over")
            self._check_lease()
        return found is not None

    def _note_error(self, error: NatsUnavailableError) -> None:
        if not self._nats_error:
            log.warning("a write was not acknowledged", extra={"cause": error})
            self._nats_error = str(error)

    def _schedule_expiry(self) -> None:
        """Sets a timer for the end of the lease, or ends the lease if that time has passed.

        A timer is used and not a task, because after a pause it runs before any task that could
        send something to a client.
        """
        if self._timer is not None:
            self._timer.cancel()
        remaining_s = self._remaining_s()
        if remaining_s > 0:
            self._timer = asyncio.get_running_loop().call_later(
                max(remaining_s, 0.001), self._schedule_expiry
            )
        else:
            self._expire()

    def _remaining_s(self) -> float:
        return self._renewed_s + self._granted_s() - time.monotonic()

    def _granted_s(self) -> float:
        return max(self._lease_s * self._lease_multiple, self._backoff.lease_ms / 1000)

    def _check_lease(self) -> None:
        if self._remaining_s() <= 0:
            self._expire()
        if self._loss_cause:
            raise DeposedError(self._loss_cause)

    def _expire(self) -> None:
        """Ends the lease, and records a stall unless only NATS was at fault."""
        if self._loss_cause:
            return
        was_working = time.thread_time() - self._cpu_at_renewal_s > self._granted_s() / 2
        # When only NATS is at fault, the event loop is idle and notices the expiry on time.
        is_late = -self._remaining_s() > self._lease_s / _TRIES_PER_LEASE
        if was_working or is_late or not self._nats_error:
            self._backoff.record_stall(time.monotonic() - self._renewed_s, was_working)
        self._lose_lease(self._nats_error or "this process was held up for longer than its lease")

    def _lose_lease(self, cause: str) -> None:
        if not self._loss_cause:
            self._loss_cause = cause
            self.close()
            self.on_loss()
