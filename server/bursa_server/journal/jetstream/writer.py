"""Writing the log, which is also how the lease is won, kept and lost.

Each write names the sequence number that it must follow, and only one is ever in flight. So once
another process has written, every later write of ours is refused, whatever any clock says. The
lease only decides when a standby tries, and when a leader that hears nothing falls silent.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Final

from bursa_server.errors import BursaError
from bursa_server.journal.jetstream import entries
from bursa_server.journal.jetstream.connection import UnavailableError
from bursa_server.journal.jetstream.entries import EntryHeader, EntryKind
from bursa_server.journal.jetstream.lease_backoff import LeaseBackoff, leases_for_first_record
from bursa_server.journal.jetstream.log import CHECKPOINTS, ENTRIES
from bursa_server.journal.jetstream.stream import NatsStream
from bursa_server.runtime.clock import Clock

_BEATS_PER_LEASE: Final = 8
_TRIES_PER_LEASE: Final = 4
_RETRY_S: Final = 0.05

log = logging.getLogger("bursa.journal")


class DeposedError(BursaError):
    """This writer is finished. What it had in flight may be in the log, or not."""


class LogWriter:
    """Continues the log after entry `sequence`. `head` is what its own entries start from."""

    def __init__(
        self,
        stream: NatsStream,
        sequence: int,
        head: EntryHeader,
        lease_s: float,
        clock: Clock,
        stretch: LeaseBackoff | None = None,
    ) -> None:
        self.sequence = sequence
        self.head = head
        # The sequence number of its claim. A later leader's is higher.
        self.term = sequence + 1
        # Called the moment that the lease is lost, before any task can run.
        self.on_loss: Callable[[], None] = lambda: None
        self._stream = stream
        self._lease_s = lease_s
        self._clock = clock
        self._turn = asyncio.Lock()
        self._stretch = stretch or LeaseBackoff()
        self._leases = 1
        self._renewed_s = 0.0
        # The processor time that the loop had used by then.
        self._worked_s = 0.0
        self._timer: asyncio.TimerHandle | None = None
        self._trouble = ""
        self._lost = ""

    async def claim(self, barren_terms: int = 0) -> bool:
        """False if someone else wrote first. Once it is true, run `keep_lease`."""
        self._leases = leases_for_first_record(barren_terms)
        self._renewed_s, self._worked_s = time.monotonic(), time.thread_time()
        data = entries.encode(self._next_head(EntryKind.CLAIM))
        if not await self._send(ENTRIES, data, self._lease_s / 2):
            return False
        self.sequence += 1
        self._stretch.disturb()
        self._watch()
        return True

    async def keep_lease(self) -> None:
        """Ends by raising DeposedError."""
        beat_s = self._lease_s / _BEATS_PER_LEASE
        while True:
            await asyncio.sleep(max(self._renewed_s + beat_s - time.monotonic(), _RETRY_S))
            self._check()
            if time.monotonic() >= self._renewed_s + beat_s and not self._turn.locked():
                await self.write(EntryKind.BEAT)

    async def commit(self, record: bytes) -> None:
        size = self._stream.piece_bytes
        async with self._turn:
            for start in range(0, len(record), size):
                kind = EntryKind.PART if start + size < len(record) else EntryKind.RECORD
                await self._append(kind, record[start : start + size])

    async def write(self, kind: EntryKind, body: bytes = b"") -> None:
        async with self._turn:
            await self._append(kind, body)

    async def release(self) -> None:
        await self.write(EntryKind.RELEASE)
        self.close()

    def close(self) -> None:
        self._lost = self._lost or "it has stopped leading"
        if self._timer is not None:
            self._timer.cancel()

    def _next_head(self, kind: EntryKind) -> EntryHeader:
        record = self.head.record + (kind is EntryKind.RECORD)
        return self.head._replace(kind=kind, record=record, time=self._clock.now())

    async def _append(self, kind: EntryKind, body: bytes) -> None:
        head = self._next_head(kind)
        topic = CHECKPOINTS if kind is EntryKind.CHECKPOINT else ENTRIES
        data = entries.encode(head, body)
        sent_s, worked_s = time.monotonic(), time.thread_time()
        try:
            self._check()
            self._review_stretch()
            while not await self._try(topic, data):
                await asyncio.sleep(_RETRY_S)
                self._check()
        except asyncio.CancelledError:
            # It may yet arrive, and a second write in flight would undo the fencing.
            self.close()
            raise
        self._check()
        self.sequence += 1
        self.head = self.head._replace(record=head.record)
        self._renewed_s, self._worked_s = sent_s, worked_s
        self._trouble = ""
        if kind is EntryKind.RECORD and self._leases > 1:
            self._leases = 1
            self._watch()

    def _review_stretch(self) -> None:
        """Before a write, so that the leader's lease is never longer than a standby has read."""
        if time.monotonic() - self._renewed_s > self._lease_s / 2:
            self._stretch.disturb()
        stretched_ms = self._stretch.lease_ms
        self._stretch.settle()
        if self._stretch.lease_ms != stretched_ms:
            self._watch()

    async def _send(self, topic: str, data: bytes, timeout_s: float) -> bool:
        lease_ms = self._stretch.lease_ms
        return await self._stream.append(topic, data, timeout_s, self.sequence, lease_ms)

    async def _try(self, topic: str, data: bytes) -> bool:
        """Without an acknowledgement, the stream is read to see what came of it. Sending again is
        safe: every copy asks for the same place, and so at most one is stored."""
        timeout_s = self._lease_s / _TRIES_PER_LEASE
        try:
            if await self._send(topic, data, timeout_s):
                return True
        except UnavailableError as error:
            self._note(error)
        self._check()
        try:
            found = await self._stream.first(self.sequence + 1, timeout_s)
        except UnavailableError as error:
            self._note(error)
            return False
        if found is not None and (found.sequence, found.data) != (self.sequence + 1, data):
            self._lose("another process has taken over")
            self._check()
        return found is not None

    def _note(self, error: UnavailableError) -> None:
        if not self._trouble:
            log.warning("a write was not acknowledged", extra={"cause": error})
            self._trouble = str(error)

    def _watch(self) -> None:
        """A timer, not a task: after a pause it runs before the tasks that would send anything."""
        if self._timer is not None:
            self._timer.cancel()
        left_s = self._left_s()
        if left_s > 0:
            self._timer = asyncio.get_running_loop().call_later(max(left_s, 0.001), self._watch)
        else:
            self._expire()

    def _left_s(self) -> float:
        return self._renewed_s + self._granted_s() - time.monotonic()

    def _granted_s(self) -> float:
        return max(self._lease_s * self._leases, self._stretch.lease_ms / 1000)

    def _check(self) -> None:
        if self._left_s() <= 0:
            self._expire()
        if self._lost:
            raise DeposedError(self._lost)

    def _expire(self) -> None:
        if self._lost:
            return
        was_working = time.thread_time() - self._worked_s > self._granted_s() / 2
        # When only NATS is at fault, the loop is idle and notices on time.
        is_late = -self._left_s() > self._lease_s / _TRIES_PER_LEASE
        if was_working or is_late or not self._trouble:
            self._stretch.held_up(time.monotonic() - self._renewed_s, was_working)
        self._lose(self._trouble or "it was held up for longer than its lease")

    def _lose(self, cause: str) -> None:
        if not self._lost:
            self._lost = cause
            self.close()
            self.on_loss()
