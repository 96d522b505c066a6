"""One client's socket, with flow control towards both the client and the exchange."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Callable, Coroutine, Iterator
from itertools import filterfalse, groupby
from typing import Any, Final, Protocol, cast

from bursa_fix.order_relay import ANSWER_BYTES, OrderRelay
from bursa_fix.session.delivery import REPORT_TYPES
from bursa_fix.session.fix_session import FixSession
from bursa_fix.session.output import ResendRange, SentMessage, SeqNumReset, is_stored, resend_frames
from bursa_fix.session.states import FixSessionState
from bursa_fix.store import FixStore
from bursa_fix.wire.framing import frame
from bursa_fix.wire.message import FixMessage
from bursa_net.connection import ConnectionOwner, PacedConnection
from bursa_net.scheduler import FairScheduler
from bursa_net.token_bucket import TokenBuckets

# A client that has data waiting and reads none of it for this long is dropped.
STALLED_S: Final = 30
# After its session has ended, a client has this long to read what remains.
_CLOSING_S: Final = 5
# The most ResendRequests of one client that may be in progress at once.
MAX_RESENDS: Final = 8
# When a client has this much unread data, no more is made for it until it has read some.
MAX_UNREAD_BYTES: Final = 4 << 20
# The length of one turn of a client, and the most messages made for it in one commit.
_TURN_S: Final = 0.01
_MAX_OUTPUT_PER_COMMIT: Final = 4096
_FINISHED: Final = object()

log = logging.getLogger("bursa.fix")


class FixConnectionOwner(Protocol):
    """The part of `FixAcceptor` that a connection uses."""

    store: FixStore
    ignored_tags: frozenset[str]
    visitors: FairScheduler
    answer_rates: TokenBuckets

    def log_on(self, connection: "FixConnection", logon: FixMessage) -> None: ...
    def commit_soon(self, connection: "FixConnection") -> None: ...
    def connection_closed(self, connection: "FixConnection") -> None: ...
    def stop_with_error(self, error: Exception) -> None: ...


class FixConnection(PacedConnection):
    """Feeds a socket's bytes to its FIX session, and writes the session's output once it is stored.

    The connection stops handling input while the client is slow to read, while it is over its rate
    of answers, and while the exchange has too many unanswered requests. `RelayConnection` describes
    the methods that the order relay calls.
    """

    def __init__(self, acceptor: FixConnectionOwner, listener: ConnectionOwner) -> None:
        super().__init__(listener, acceptor.visitors)
        self.session = FixSession(time.time, acceptor.ignored_tags)
        # A successful logon sets the relay. From then on, output is stored before it is sent.
        self.relay: OrderRelay | None = None
        # The remaining steps of a long answer or of a publication of market data. The client's next
        # message waits for them.
        self.steps: Iterator[object] | None = None
        # This returns the memory that the client's market data subscriptions take.
        self.subscription_bytes: Callable[[], int] = lambda: 0
        self._acceptor = acceptor
        self._room_available = asyncio.Event()
        self._closed_s = 0.0
        self._is_over_rate = False
        self._reports_to_drop = 0

    @property
    def is_idle(self) -> bool:
        return self.session.state in (FixSessionState.NEW, FixSessionState.CLOSED)

    @property
    def is_behind(self) -> bool:
        """Whether the client has so much unread data that no more should be made for it."""
        return self.send_queue.size + self.write_buffer_bytes() >= MAX_UNREAD_BYTES

    def unqueued_bytes(self) -> int:
        backlog = self.relay.backlog_bytes() if self.relay and self.is_behind else 0
        return super().unqueued_bytes() + self.subscription_bytes() + backlog

    def on_close(self) -> None:
        self.session.end("the connection was lost")
        self.steps, self.subscription_bytes = None, lambda: 0
        self._room_available.set()
        self._acceptor.connection_closed(self)

    def data_received(self, data: bytes) -> None:
        if self.session.state is not FixSessionState.CLOSED:
            super().data_received(data)

    def resume_writing(self) -> None:
        super().resume_writing()
        self.request_turn()

    def abort(self, cause: str = "") -> None:
        self.session.end(cause)
        super().abort()

    def fail(self, error: Exception) -> None:
        """Aborts the connection after an unexpected error, without saving its state.

        The state may be half changed. Discarding it is no worse than a crash of the bridge.
        """
        if isinstance(error, sqlite3.Error):
            self._acceptor.stop_with_error(error)
        else:
            log.error("a connection failed", exc_info=error, extra={"source": self.source})
        self.relay = None
        self.abort("an internal error in the bridge")

    def log_out(self, cause: str) -> None:
        """Starts an orderly logout."""
        self.session.log_out(cause)
        self._acceptor.commit_soon(self)

    def drop_reports(self, count: int) -> None:
        """Leaves the next reports unsent but stored, which is a fault that a sandbox can inject."""
        self._reports_to_drop += count

    def request_commit(self) -> None:
        self._acceptor.commit_soon(self)

    def charge(self, answers: int) -> None:
        """Counts stored answers that the client has caused without trading.

        The exchange's rate limit does not hold those back, so a client could otherwise fill the
        store as fast as it can send. All connections of a user share the limit.
        """
        now_s = time.monotonic()
        bucket = self._acceptor.answer_rates.bucket_for(self.session.user, now_s)
        bucket.charge(answers, now_s)
        self._is_over_rate = bucket.tokens < 1

    def wait_for_room(self) -> Coroutine[Any, Any, Any] | None:
        if not self._is_output_full():
            return None
        self._room_available.clear()
        return self._room_available.wait()

    def tick(self, elapsed_s: float) -> None:
        """Advances the session's timers, and drops a client that has stopped reading."""
        super().tick(elapsed_s)
        session = self.session
        is_closed = session.state is FixSessionState.CLOSED
        self._closed_s += elapsed_s if is_closed else 0
        is_stalled = self.is_write_paused and min(self.no_output_s, self.behind_s) >= STALLED_S
        if is_stalled or self._closed_s >= _CLOSING_S:
            self.abort(f"the client read nothing for {STALLED_S} seconds")
            return
        if self._is_over_rate:
            self.charge(0)
            self.request_turn()
        is_input_held = (self.steps is not None and self.has_input) or not self._may_handle_input()
        if is_input_held or self.send_queue.lazy_count:
            session.reset_timeouts()
        session.tick(elapsed_s)
        if session.output or (session.state is FixSessionState.CLOSED and not is_closed):
            self._acceptor.commit_soon(self)

    def release(self) -> None:
        """Sends the session's output. The acceptor calls this when the output is durable."""
        session, queue = self.session, self.send_queue
        output, session.output = session.output, []
        if self.transport.is_closing():
            return
        for output_type, run in groupby(output, type):
            if output_type is SeqNumReset:
                queue.drop_lazy()
            elif output_type is ResendRange:
                for resend in cast(Iterator[ResendRange], run):
                    first, last = (session.delivery.offset + number for number in resend)
                    stored = self._acceptor.store.sent(session.user, first, last)
                    queue.put_lazy(resend_frames(session.user, resend, stored, session.now))
            else:
                user, messages = session.user, cast(Iterator[SentMessage], run)
                if self._reports_to_drop:
                    messages = filterfalse(self._drops, messages)
                queue.put(b"".join([frame(user, *message) for message in messages]))
        if queue.lazy_count > MAX_RESENDS:
            self.abort(f"more than {MAX_RESENDS} resends were requested at once")
        self._flush()
        if (
            self.has_input
            or session.input
            or self.steps
            or session.state is FixSessionState.RECOVERING
        ):
            self.request_turn()

    def on_turn(self) -> None:
        """Writes what is queued, and then works for the client until its turn is over."""
        session = self.session
        before = (session.state, session.next_in, len(session.output))
        until_s = time.perf_counter() + _TURN_S
        try:
            self._flush()
            while self._take_step():
                if time.perf_counter() > until_s:
                    self.request_turn()
                    break
        except Exception as error:
            self.fail(error)
        if before != (session.state, session.next_in, len(session.output)):
            self._acceptor.commit_soon(self)

    def _drops(self, message: SentMessage) -> bool:
        """Returns whether to leave a message unsent, because of `drop_reports`."""
        if not self._reports_to_drop or message[1] not in REPORT_TYPES:
            return False
        self._reports_to_drop -= 1
        self.session.in_doubt_through = self.session.delivery.offset + message[0]
        return True

    def _is_output_full(self) -> bool:
        output = self.session.output
        is_backed_up = self.is_write_paused or self.send_queue.size > 0
        return len(output) >= _MAX_OUTPUT_PER_COMMIT or (is_backed_up and self.is_behind)

    def _may_handle_input(self) -> bool:
        if self.relay is None or not self.session.is_open:
            return self.session.state is not FixSessionState.AUTHENTICATING
        return self.relay.has_room and not self._is_over_rate and not self._is_output_full()

    def _take_step(self) -> bool:
        """Handles a message, a piece of input or one of `steps`, and returns whether it did."""
        session = self.session
        first_new = len(session.output)
        if not session.is_open:
            self.steps = None
        if self.steps is not None:
            if self._is_output_full():
                return False
            if next(self.steps, _FINISHED) is _FINISHED:
                self.steps = None
        elif not self._may_handle_input():
            return False
        elif (message := session.next_message()) is None:
            piece = self.take_input()
            if session.state is not FixSessionState.CLOSED:
                session.input.feed(piece)
            self._charge_for_output(first_new)
            return bool(piece)
        elif self.relay is None:
            self._acceptor.log_on(self, message)
        else:
            self.steps = self.relay.handle_message(message)
        self._charge_for_output(first_new)
        return True

    def _charge_for_output(self, first: int) -> None:
        if len(self.session.output) > first and self.relay is not None:
            messages = (
                cast(SentMessage, m) for m in self.session.output[first:] if type(m) is tuple
            )
            self.charge(sum(1 + len(m[3]) // ANSWER_BYTES for m in messages if is_stored(m)))

    def _flush(self) -> None:
        """Writes what is queued. A resend is made one chunk at each turn."""
        queue, session = self.send_queue, self.session
        while queue and not self.is_write_paused:
            self.write(b"".join(queue.take()))
            if queue.lazy_count:
                self.request_turn()
                break
        if not self.is_behind or not session.is_open:
            self._room_available.set()
        if session.state is FixSessionState.CLOSED and not queue and not session.output:
            if not self.transport.is_closing() and not self.write_buffer_bytes():
                session.note_all_written()
                self._acceptor.commit_soon(self)
            self.transport.close()
