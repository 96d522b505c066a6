"""Sends the requests of one partition, and keeps each of them until it is answered.

While the connection is up, a request is written as soon as it is made. Only a long burst is
gathered into larger writes. A burst is all the requests that are made in one iteration of the event
loop. While the connection is down, requests join the backlog. Once it is back, the backlog is sent
at the user's rate limit, and new requests queue behind it.
"""

import asyncio
from collections.abc import Callable
from itertools import islice
from threading import get_ident
from typing import Any, Final

from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.trading.backlog import RequestBacklog
from bursa_client.trading.pacer import Pacer
from bursa_client.trading.pending import Pending, PendingQuery
from bursa_client.trading.report_handler import ReportHandler
from bursa_protocol import Report, soup
from bursa_protocol.units import STANDARD

# This is not `Final`, so that a test can lower it in the compiled build too.
MAX_UNANSWERED = 1_000_000
# A write costs as much as encoding several requests, so only this many requests of a burst get a
# write of their own.
_WRITTEN_SINGLY: Final = 16
_BATCH_SIZE: Final = 512
# A burst is part of a pipeline if it follows a long burst within this time, or if more than a full
# batch is unanswered. In a pipeline, only the first request of a burst is written by itself.
_PIPELINE_S: Final = 0.02
_MIN_PAUSE_S: Final = 0.002
# The first three bytes of a packet, indexed by the length of its request.
_PACKET_HEADERS: Final = [
    soup.packet(soup.REQUEST, bytes(size))[:3] for size in range(soup.MAX_CLIENT_PACKET_BYTES)
]


class RequestSender:
    """Writes requests to the connection, or holds them in the backlog when it cannot."""

    def __init__(
        self, reports: ReportHandler, dispatcher: Dispatcher[Report], max_delay_s: float | None
    ) -> None:
        self.unanswered = reports.unanswered
        self.backlog = RequestBacklog(max_delay_s)
        self.pacer = Pacer()
        # The scale in which prices are sent to this server.
        self.scale = STANDARD
        # Whether this server takes a new label in a request that changes an order.
        self.can_relabel = False
        # This is set when the logout begins, or when the session fails.
        self.is_closed = False
        self._reports = reports
        self._dispatcher = dispatcher
        self._max_delay_s = max_delay_s
        self._loop: asyncio.AbstractEventLoop
        self._thread = 0
        self._write: Callable[[bytes], None] | None = None
        # Whether the connection is up and the backlog is empty.
        self._sends_directly = False
        self._batch: list[bytes] = []
        self._batch_size = 1
        # The requests written in this burst, and the time until which a new burst is a pipeline.
        self._burst_count = 0
        self._pipeline_until_s = 0.0
        self._timer: asyncio.Handle | None = None
        self._backlog_is_scheduled = False

    def start(self) -> None:
        """Binds the sender to the running event loop."""
        self._loop = asyncio.get_running_loop()

    def send(
        self, id: int, symbol: str, payload: bytes, kind: type[Pending[Any]] = Pending
    ) -> Pending[Any]:
        """Sends or queues an encoded request, and returns its handle, which is of class `kind`."""
        unanswered = self.unanswered
        if self.is_closed or get_ident() != self._thread or len(unanswered) >= MAX_UNANSWERED:
            self.check_can_send()
        packet = _PACKET_HEADERS[len(payload)] + payload
        pending = unanswered[id] = kind(self, id, symbol, packet)
        if self._max_delay_s is not None:
            pending._created_s = self._loop.time()
        if self._sends_directly:
            self._batch.append(packet)
            if len(self._batch) >= self._batch_size:
                self.flush()
        else:
            self.backlog.add(pending)
            self._schedule_backlog(0)
        return pending

    def check_can_send(self) -> None:
        """Raises if a request cannot be accepted. This runs before anything is sent."""
        if self.is_closed:
            raise self._dispatcher.error()
        self.check_thread()
        if len(self.unanswered) >= MAX_UNANSWERED:
            raise BufferError(f"{MAX_UNANSWERED} requests are unanswered: await drain() first")

    def check_thread(self) -> None:
        """Raises RuntimeError unless it is called on the session's own event loop."""
        if asyncio._get_running_loop() is not self._loop:
            raise RuntimeError(
                "a session works only on its own event loop, so nothing was sent: from a thread, "
                "use loop.call_soon_threadsafe or bursa_client.blocking"
            )
        self._thread = get_ident()

    def flush(self) -> None:
        """Writes the requests that have been gathered, if the connection is up."""
        batch = self._batch
        if not batch or self._write is None or self._divert_late_batch():
            return
        if not self._burst_count:
            self._loop.call_soon(self._end_burst)
            if len(self.unanswered) > _BATCH_SIZE or self._loop.time() < self._pipeline_until_s:
                self._batch_size = _BATCH_SIZE
        self._burst_count += len(batch)
        if self._burst_count >= _WRITTEN_SINGLY:
            self._batch_size = _BATCH_SIZE
        self._write(b"".join(batch))
        batch.clear()

    def on_await(self) -> None:
        """Writes the gathered requests, because the program is about to wait for an answer."""
        self._dispatcher.start_callback()
        self.flush()

    def resume(self, write: Callable[[bytes], None]) -> None:
        """Starts to send again after a login, through `write`.

        The replay is complete by then, so a request that is still unanswered never reached the
        market. All such requests are sent again.
        """
        self._write = write
        self.backlog.clear()
        for pending in self.unanswered.values():
            self.backlog.add(pending)
        self.pacer.restart(self._loop.time())
        self._process_backlog()

    def pause(self) -> None:
        """Stops sending when the connection is lost. Written requests may not have arrived."""
        self._move_batch_to_backlog()
        self._write = None
        self._sends_directly = False

    def abandon(self, error: Exception) -> str:
        """Fails every unanswered request with `error`, and describes what was lost, if anything."""
        self.pause()
        unsent = sum(type(pending) is not PendingQuery for pending in self.backlog)
        in_doubt = (
            sum(type(pending) is not PendingQuery for pending in self.unanswered.values()) - unsent
        )
        self.is_closed = True
        self.backlog.clear()
        if self._timer is not None:
            self._timer.cancel()
        for pending in self.unanswered.values():
            pending._resolve(error)
        self.unanswered.clear()
        outcomes = ((unsent, "were never sent"), (in_doubt, "may or may not have been executed"))
        return " and ".join(f"{count} request(s) {outcome}" for count, outcome in outcomes if count)

    def has_unanswered_requests(self) -> bool:
        """Returns whether any request other than a query is unanswered."""
        return any(type(pending) is not PendingQuery for pending in self.unanswered.values())

    def _end_burst(self) -> None:
        self.flush()
        if self._burst_count > _WRITTEN_SINGLY:
            self._pipeline_until_s = self._loop.time() + _PIPELINE_S
        self._burst_count, self._batch_size = 0, 1

    def _divert_late_batch(self) -> bool:
        """Moves the batch to the backlog if its oldest request is late, and returns whether it did.

        That happens when a program computes for longer than `max_delay_s` in the middle of a burst.
        """
        if self._max_delay_s is None or self._batch_size == 1:
            return False
        if self._batched()[0]._created_s + self._max_delay_s > self._loop.time():
            return False
        self._move_batch_to_backlog()
        self.pacer.restart(self._loop.time())
        return True

    def _batched(self) -> list[Pending[Any]]:
        """Returns the requests in the batch, which are the newest unanswered ones."""
        return list(islice(reversed(self.unanswered.values()), len(self._batch)))[::-1]

    def _move_batch_to_backlog(self) -> None:
        if self._batch:
            for pending in self._batched():
                self.backlog.add(pending)
            self._batch.clear()
            self._sends_directly = False
            self._schedule_backlog(0)

    def _schedule_backlog(self, seconds: float) -> None:
        """Arranges for `_process_backlog` to run after `seconds`.

        It never runs inside the call that made a request, because it may deliver a report about
        that request before the caller knows the id.
        """
        if self._timer is not None:
            self._timer.cancel()
        loop = self._loop
        self._timer = loop.call_later(seconds, self._process_backlog) if seconds else None
        if not seconds and not self._backlog_is_scheduled:
            self._backlog_is_scheduled = True
            loop.call_soon(self._process_backlog)

    def _process_backlog(self) -> None:
        """Answers withdrawn orders, sends what the pacer allows, and schedules the next run."""
        self._backlog_is_scheduled = False
        now_s = self._loop.time()
        answers = self.backlog.answer_locally(now_s, self._reports.owner())
        for pending, report in answers:
            if pending is not None:
                del self.unanswered[pending.id]
                pending._resolve(report)
        waits_s = []
        if self._write is not None:
            packets = []
            while self.backlog and self.pacer.take(now_s):
                packets.append(self.backlog.pop()._packet)
            self._write(b"".join(packets))
            self._sends_directly = not self.backlog
            if self.backlog:
                waits_s.append(self.pacer.wait_s(now_s))
        if (deadline_s := self.backlog.deadline_s()) is not None:
            waits_s.append(deadline_s - now_s)
        if waits_s:
            self._schedule_backlog(max(min(waits_s), _MIN_PAUSE_S))
        # This comes last, because a callback may make new requests when it gets these reports.
        for _, report in answers:
            self._reports.deliver(report)
        self._dispatcher.wake()
