"""One client's socket. It feeds the session, and stops when the client or the exchange lags."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import Coroutine, Iterator
from itertools import groupby
from typing import Any, Final, Protocol, cast

from bursa_fix.order_relay import OrderRelay
from bursa_fix.send_queue import FixSendQueue
from bursa_fix.session.machine import Session
from bursa_fix.session.output import Resend, Reset, Sent, again
from bursa_fix.session.states import State
from bursa_fix.store import FixStore
from bursa_fix.wire.framing import frame
from bursa_fix.wire.message import Message

# For a client that reads nothing while there is something to read, and then for one that has ended.
STALLED_S: Final = 30
_CLOSING_S: Final = 5
MAX_RESENDS: Final = 8
_MAX_INPUT_BYTES: Final = 256 << 10
# Each client's share of one commit, in time and in messages to it.
_TURN_S: Final = 0.01
_MADE_A_TURN: Final = 4096

log = logging.getLogger("bursa.fix")


class Host(Protocol):
    """What a connection needs of the acceptor."""

    store: FixStore

    def arrived(self, connection: "Connection") -> None: ...
    def log_on(self, connection: "Connection", logon: Message) -> None: ...
    def commit_soon(self, connection: "Connection") -> None: ...
    def departed(self, connection: "Connection") -> None: ...
    def stop_for(self, error: Exception) -> None: ...


class Connection(asyncio.Protocol):
    def __init__(self, host: Host) -> None:
        self.source = ""
        self.session = Session(time.time)
        # Set once the client is admitted. From then on all that is sent is stored first.
        self.relay: OrderRelay | None = None
        self.transport: asyncio.Transport
        self._host = host
        self._outlet: FixSendQueue
        self._is_reading = True
        self._caught_up = asyncio.Event()
        self._taken_bytes = 0
        self._stalled_s = 0.0

    @property
    def is_behind(self) -> bool:
        return self._outlet.is_full

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._outlet = FixSendQueue(self.transport)
        self.source = (transport.get_extra_info("peername") or ("unknown",))[0]
        self._host.arrived(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self.session.end("the connection was lost")
        self._caught_up.set()
        self._host.departed(self)

    def data_received(self, data: bytes) -> None:
        if self.session.state is not State.CLOSED:
            self.session.input.feed(data)
            self._go_on()

    def pause_writing(self) -> None:
        self._outlet.is_paused = True

    def resume_writing(self) -> None:
        self._outlet.is_paused = False
        self._go_on_soon()

    def abort(self, cause: str) -> None:
        self.session.end(cause)
        self.transport.abort()

    def fail(self, error: Exception) -> None:
        """What it holds may be half changed, so it is not saved. That is no worse than a crash."""
        if isinstance(error, sqlite3.Error):
            self._host.stop_for(error)
        else:
            log.error("a connection failed", exc_info=error, extra={"source": self.source})
        self.relay = None
        self.abort("a fault in the bridge")

    def log_out(self, cause: str) -> None:
        self.session.log_out(cause)
        self._host.commit_soon(self)

    def changed(self) -> None:
        self._host.commit_soon(self)

    def wait_for_room(self) -> Coroutine[Any, Any, Any] | None:
        if len(self.session.output) < _MADE_A_TURN and not self._outlet.is_full:
            return None
        self._caught_up.clear()
        return self._caught_up.wait()

    def tick(self, elapsed_s: float) -> None:
        session, outlet = self.session, self._outlet
        has_moved, self._taken_bytes = outlet.taken_bytes > self._taken_bytes, outlet.taken_bytes
        is_closed = session.state is State.CLOSED
        is_stalled = is_closed or (outlet.is_paused and not has_moved)
        self._stalled_s = self._stalled_s + elapsed_s if is_stalled else 0
        if self._stalled_s >= (_CLOSING_S if is_closed else STALLED_S):
            self.abort(f"the client read nothing for {STALLED_S} seconds")
            return
        if outlet.resends or not self._has_room():
            session.excuse()
        session.tick(elapsed_s)
        if session.output or (session.state is State.CLOSED and not is_closed):
            self._host.commit_soon(self)

    def release(self) -> None:
        """All that the session has to send is durable."""
        session, outlet = self.session, self._outlet
        output, session.output = session.output, []
        for kind, run in groupby(output, type):
            if kind is Reset:
                outlet.drop_resends()
            elif kind is Resend:
                for wanted in cast(Iterator[Resend], run):
                    stored = self._host.store.sent(session.user, wanted)
                    outlet.put(again(session.user, wanted, stored, session.now))
            else:
                user = session.user
                outlet.put(b"".join([frame(user, *each) for each in cast(Iterator[Sent], run)]))
        if outlet.resends > MAX_RESENDS:
            self.abort(f"more than {MAX_RESENDS} resends were asked for at once")
        self._write()
        if session.input or session.state is State.RECOVERING or not self._is_reading:
            self._go_on_soon()

    def _has_room(self) -> bool:
        if self.relay is None or not self.session.is_open:
            return True
        is_crowded = len(self.session.output) >= _MADE_A_TURN or self._outlet.is_full
        return self.relay.has_room and not is_crowded

    def _go_on_soon(self) -> None:
        asyncio.get_running_loop().call_soon(self._go_on)

    def _go_on(self) -> None:
        if not self.transport.is_closing():
            try:
                self._work()
            except Exception as error:
                self.fail(error)

    def _work(self) -> None:
        self._write()
        session = self.session
        before = (session.state, session.next_in, len(session.output))
        until_s = time.perf_counter() + _TURN_S
        while self._has_room() and (message := session.next_message()):
            if self.relay is None:
                self._host.log_on(self, message)
            else:
                self.relay.take(message)
            if time.perf_counter() > until_s:
                break
        if before != (session.state, session.next_in, len(session.output)):
            self._host.commit_soon(self)
        may_read = len(session.input) < _MAX_INPUT_BYTES or session.state is State.CLOSED
        if may_read != self._is_reading and not self.transport.is_closing():
            self._is_reading = may_read
            (self.transport.resume_reading if may_read else self.transport.pause_reading)()

    def _write(self) -> None:
        outlet, session = self._outlet, self.session
        if outlet.pump():
            self._go_on_soon()
        if not outlet.is_full or not session.is_open:
            self._caught_up.set()
        if session.state is State.CLOSED and outlet.is_empty and not session.output:
            self.transport.close()
