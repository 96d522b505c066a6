"""One client's socket, with flow control towards both the client and the exchange."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Coroutine, Iterator
from itertools import groupby
from typing import Any, Final, Protocol, cast

from bursa_fix.order_relay import OrderRelay
from bursa_fix.send_queue import FixSendQueue
from bursa_fix.session.fix_session import FixSession
from bursa_fix.session.output import ResendRange, SentMessage, SeqNumReset, resend_frames
from bursa_fix.session.states import FixSessionState
from bursa_fix.store import FixStore
from bursa_fix.wire.framing import frame
from bursa_fix.wire.message import FixMessage

# A client that has data waiting and reads none of it for this long is dropped.
STALLED_S: Final = 30
# After its session has ended, a client has this long to read what remains.
_CLOSING_S: Final = 5
# The most ResendRequests of one client that may be in progress at once.
MAX_RESENDS: Final = 8
_MAX_INPUT_BYTES: Final = 256 << 10
# The most time that one client may use in one commit, and the most messages made for it.
_TIME_SLICE_S: Final = 0.01
_MAX_OUTPUT_PER_COMMIT: Final = 4096

log = logging.getLogger("bursa.fix")


class FixConnectionOwner(Protocol):
    """The part of `FixAcceptor` that a connection uses."""

    store: FixStore

    def connection_opened(self, connection: "FixConnection") -> None: ...
    def log_on(self, connection: "FixConnection", logon: FixMessage) -> None: ...
    def commit_soon(self, connection: "FixConnection") -> None: ...
    def connection_closed(self, connection: "FixConnection") -> None: ...
    def stop_with_error(self, error: Exception) -> None: ...


class FixConnection(asyncio.Protocol):
    """Feeds a socket's bytes to its FIX session, and writes the session's output once it is stored.

    The connection stops handling input while the client is slow to read, or while the exchange has
    too many unanswered requests. `RelayConnection` describes the methods that the order relay
    calls.
    """

    def __init__(self, acceptor: FixConnectionOwner) -> None:
        self.source = ""
        self.session = FixSession(time.time)
        # A successful logon sets the relay. From then on, output is stored before it is sent.
        self.relay: OrderRelay | None = None
        self.transport: asyncio.Transport
        self._acceptor = acceptor
        self._send_queue: FixSendQueue
        self._is_reading = True
        self._room_available = asyncio.Event()
        self._flushed_bytes = 0
        self._stalled_s = 0.0

    @property
    def is_behind(self) -> bool:
        """Whether the client has so much unread data that no more should be made for it."""
        return self._send_queue.is_full

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._send_queue = FixSendQueue(self.transport)
        self.source = (transport.get_extra_info("peername") or ("unknown",))[0]
        self._acceptor.connection_opened(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self.session.end("the connection was lost")
        self._room_available.set()
        self._acceptor.connection_closed(self)

    def data_received(self, data: bytes) -> None:
        if self.session.state is not FixSessionState.CLOSED:
            self.session.input.feed(data)
            self._process()

    def pause_writing(self) -> None:
        self._send_queue.is_paused = True

    def resume_writing(self) -> None:
        self._send_queue.is_paused = False
        self._process_soon()

    def abort(self, cause: str) -> None:
        """Closes the socket at once, and discards whatever has not been written."""
        self.session.end(cause)
        self.transport.abort()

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

    def request_commit(self) -> None:
        self._acceptor.commit_soon(self)

    def wait_for_room(self) -> Coroutine[Any, Any, Any] | None:
        if len(self.session.output) < _MAX_OUTPUT_PER_COMMIT and not self._send_queue.is_full:
            return None
        self._room_available.clear()
        return self._room_available.wait()

    def tick(self, elapsed_s: float) -> None:
        """Advances the session's timers, and drops a client that has stopped reading."""
        session, queue = self.session, self._send_queue
        has_progressed = queue.flushed_bytes > self._flushed_bytes
        self._flushed_bytes = queue.flushed_bytes
        is_closed = session.state is FixSessionState.CLOSED
        is_stalled = is_closed or (queue.is_paused and not has_progressed)
        self._stalled_s = self._stalled_s + elapsed_s if is_stalled else 0
        if self._stalled_s >= (_CLOSING_S if is_closed else STALLED_S):
            self.abort(f"the client read nothing for {STALLED_S} seconds")
            return
        if queue.resends or not self._has_room():
            session.reset_timeouts()
        session.tick(elapsed_s)
        if session.output or (session.state is FixSessionState.CLOSED and not is_closed):
            self._acceptor.commit_soon(self)

    def release(self) -> None:
        """Sends the session's output. The acceptor calls this when the output is durable."""
        session, queue = self.session, self._send_queue
        output, session.output = session.output, []
        for output_type, run in groupby(output, type):
            if output_type is SeqNumReset:
                queue.drop_resends()
            elif output_type is ResendRange:
                for resend in cast(Iterator[ResendRange], run):
                    stored = self._acceptor.store.sent(session.user, resend)
                    queue.put(resend_frames(session.user, resend, stored, session.now))
            else:
                user, messages = session.user, cast(Iterator[SentMessage], run)
                queue.put(b"".join([frame(user, *message) for message in messages]))
        if queue.resends > MAX_RESENDS:
            self.abort(f"more than {MAX_RESENDS} resends were requested at once")
        self._write()
        if session.input or session.state is FixSessionState.RECOVERING or not self._is_reading:
            self._process_soon()

    def _has_room(self) -> bool:
        """Returns whether the connection may handle another message from the client."""
        if self.relay is None or not self.session.is_open:
            return True
        is_output_full = (
            len(self.session.output) >= _MAX_OUTPUT_PER_COMMIT or self._send_queue.is_full
        )
        return self.relay.has_room and not is_output_full

    def _process_soon(self) -> None:
        asyncio.get_running_loop().call_soon(self._process)

    def _process(self) -> None:
        if not self.transport.is_closing():
            try:
                self._process_input()
            except Exception as error:
                self.fail(error)

    def _process_input(self) -> None:
        """Handles the client's messages for one time slice, and pauses or resumes reading."""
        self._write()
        session = self.session
        before = (session.state, session.next_in, len(session.output))
        until_s = time.perf_counter() + _TIME_SLICE_S
        while self._has_room() and (message := session.next_message()):
            if self.relay is None:
                self._acceptor.log_on(self, message)
            else:
                self.relay.handle_message(message)
            if time.perf_counter() > until_s:
                break
        if before != (session.state, session.next_in, len(session.output)):
            self._acceptor.commit_soon(self)
        may_read = len(session.input) < _MAX_INPUT_BYTES or session.state is FixSessionState.CLOSED
        if may_read != self._is_reading and not self.transport.is_closing():
            self._is_reading = may_read
            (self.transport.resume_reading if may_read else self.transport.pause_reading)()

    def _write(self) -> None:
        queue, session = self._send_queue, self.session
        if queue.flush():
            self._process_soon()
        if not queue.is_full or not session.is_open:
            self._room_available.set()
        if session.state is FixSessionState.CLOSED and queue.is_empty and not session.output:
            self.transport.close()
