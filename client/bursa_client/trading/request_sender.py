"""One link's requests, from the call until the answer.

While the link is up, a request is written when it is made. Only a long burst is gathered into
larger writes. While it is down, requests join the `backlog`. That goes out at the user's rate once
the link is back, with new requests behind it.
"""

import asyncio
from collections.abc import Callable
from itertools import islice
from threading import get_ident
from typing import Any, Final

from bursa_client.delivery.dispatcher import Dispatcher
from bursa_client.trading.backlog import RequestBacklog
from bursa_client.trading.pacer import Pacer
from bursa_client.trading.pending import Pending, Question
from bursa_client.trading.report_handler import ReportHandler
from bursa_protocol import Report, soup

# Not `Final`, so that a test can lower it in the compiled build too.
MAX_UNANSWERED = 1_000_000
# A write costs as much as several requests, so only this many of a burst get one each.
_WRITTEN_SINGLY: Final = 16
_BATCH: Final = 512
# A burst that follows a long one so soon, or finds a batch unanswered, is part of a pipeline.
# Only its first request is hurried.
_PIPELINE_S: Final = 0.02
_SHORTEST_PAUSE_S: Final = 0.002
# A packet's first three bytes, by the length of its request.
_HEADS: Final = [
    soup.packet(soup.REQUEST, bytes(size))[:3] for size in range(soup.MAX_CLIENT_PACKET_BYTES)
]


class RequestSender:
    def __init__(
        self, inbox: ReportHandler, mailbox: Dispatcher[Report], max_delay_s: float | None
    ) -> None:
        self.unanswered = inbox.unanswered
        self.backlog = RequestBacklog(max_delay_s)
        self.pace = Pacer()
        # Set from the logout on.
        self.is_shut = False
        self._inbox = inbox
        self._mailbox = mailbox
        self._max_delay_s = max_delay_s
        self._loop: asyncio.AbstractEventLoop
        self._thread = 0
        self._write: Callable[[bytes], None] | None = None
        # Whether the link is up, and nothing waits in the backlog.
        self._is_clear = False
        self._batch: list[bytes] = []
        self._batch_size = 1
        # Requests written in this turn of the loop, and until when a pipeline is taken to go on.
        self._burst = 0
        self._pipeline_s = 0.0
        self._timer: asyncio.Handle | None = None
        self._review_is_due = False

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()

    def send(
        self, id: int, symbol: str, payload: bytes, kind: type[Pending[Any]] = Pending
    ) -> Pending[Any]:
        unanswered = self.unanswered
        if self.is_shut or get_ident() != self._thread or len(unanswered) >= MAX_UNANSWERED:
            self.check()
        packet = _HEADS[len(payload)] + payload
        pending = unanswered[id] = kind(self, id, symbol, packet)
        if self._max_delay_s is not None:
            pending._made_s = self._loop.time()
        if self._is_clear:
            self._batch.append(packet)
            if len(self._batch) >= self._batch_size:
                self.flush()
        else:
            self.backlog.add(pending)
            self._review_in(0)
        return pending

    def check(self) -> None:
        """Raises whatever would stop a request, so that one which raises has sent nothing."""
        if self.is_shut:
            raise self._mailbox.error()
        self.check_thread()
        if len(self.unanswered) >= MAX_UNANSWERED:
            raise BufferError(f"{MAX_UNANSWERED} requests are unanswered: await drain() first")

    def check_thread(self) -> None:
        if asyncio._get_running_loop() is not self._loop:
            raise RuntimeError(
                "a session works only on its own event loop, so nothing was sent: from a thread, "
                "use loop.call_soon_threadsafe or bursa_client.blocking"
            )
        self._thread = get_ident()

    def flush(self) -> None:
        batch = self._batch
        if not batch or self._write is None or self._holds_back_batch():
            return
        if not self._burst:
            self._loop.call_soon(self._end_burst)
            if len(self.unanswered) > _BATCH or self._loop.time() < self._pipeline_s:
                self._batch_size = _BATCH
        self._burst += len(batch)
        if self._burst >= _WRITTEN_SINGLY:
            self._batch_size = _BATCH
        self._write(b"".join(batch))
        batch.clear()

    def awaited(self) -> None:
        self._mailbox.start_calling()
        self.flush()

    def resume(self, write: Callable[[bytes], None]) -> None:
        """The link is up, and whatever is still unanswered never reached the market."""
        self._write = write
        self.backlog.clear()
        for pending in self.unanswered.values():
            self.backlog.add(pending)
        self.pace.restart(self._loop.time())
        self._review()

    def pause(self) -> None:
        """The link is down. What was written may or may not have arrived."""
        self._hold_batch()
        self._write = None
        self._is_clear = False

    def abandon(self, error: Exception) -> str:
        """Fails every request that is left. Returns what was lost, in words."""
        self.pause()
        unsent = sum(type(each) is not Question for each in self.backlog)
        in_doubt = sum(type(each) is not Question for each in self.unanswered.values()) - unsent
        self.is_shut = True
        self.backlog.clear()
        if self._timer is not None:
            self._timer.cancel()
        for pending in self.unanswered.values():
            pending._resolve(error)
        self.unanswered.clear()
        fates = ((unsent, "were never sent"), (in_doubt, "may or may not have been executed"))
        return " and ".join(f"{count} request(s) {fate}" for count, fate in fates if count)

    def owes_answers(self) -> bool:
        """Whether anything but a query is unanswered."""
        return any(type(each) is not Question for each in self.unanswered.values())

    def _end_burst(self) -> None:
        self.flush()
        if self._burst > _WRITTEN_SINGLY:
            self._pipeline_s = self._loop.time() + _PIPELINE_S
        self._burst, self._batch_size = 0, 1

    def _holds_back_batch(self) -> bool:
        """A program that computes in the middle of a burst can make its orders late too."""
        if self._max_delay_s is None or self._batch_size == 1:
            return False
        if self._batched()[0]._made_s + self._max_delay_s > self._loop.time():
            return False
        self._hold_batch()
        self.pace.restart(self._loop.time())
        return True

    def _batched(self) -> list[Pending[Any]]:
        return list(islice(reversed(self.unanswered.values()), len(self._batch)))[::-1]

    def _hold_batch(self) -> None:
        if self._batch:
            for pending in self._batched():
                self.backlog.add(pending)
            self._batch.clear()
            self._is_clear = False
            self._review_in(0)

    def _review_in(self, seconds: float) -> None:
        """Never within the call that made a request: its caller does not have its id yet."""
        if self._timer is not None:
            self._timer.cancel()
        loop = self._loop
        self._timer = loop.call_later(seconds, self._review) if seconds else None
        if not seconds and not self._review_is_due:
            self._review_is_due = True
            loop.call_soon(self._review)

    def _review(self) -> None:
        """Answers what need not go out any more, sends what may, and comes back for the rest."""
        self._review_is_due = False
        now_s = self._loop.time()
        answers = self.backlog.settle(now_s, self._inbox.owner())
        for pending, report in answers:
            if pending is not None:
                del self.unanswered[pending.id]
                pending._resolve(report)
        waits_s = []
        if self._write is not None:
            packets = []
            while self.backlog and self.pace.take(now_s):
                packets.append(self.backlog.pop()._packet)
            self._write(b"".join(packets))
            self._is_clear = not self.backlog
            if self.backlog:
                waits_s.append(self.pace.wait_s(now_s))
        if (deadline_s := self.backlog.deadline_s()) is not None:
            waits_s.append(deadline_s - now_s)
        if waits_s:
            self._review_in(max(min(waits_s), _SHORTEST_PAUSE_S))
        # Last, since the program may make requests as it hears of these.
        for _, report in answers:
            self._inbox.hand_over(report)
        self._mailbox.wake()
