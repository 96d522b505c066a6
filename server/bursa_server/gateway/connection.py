"""One client's TCP connection to the gateway, from the login to the close.

A connection is a small state machine. It starts in CONNECTED, which includes any TLS handshake.
The login packet moves it to AUTHENTICATING, and a successful login to OPEN. An orderly end goes
through DRAINING, in which the requests already taken are still answered, and then through CLOSING
to CLOSED. `_TRANSITIONS` lists every move that is allowed.

Input is controlled by backpressure. Received bytes go into a deframer, and the user's intake takes
as many packets as the engine and the rate limit allow. If any are left over, the connection stops
reading its socket until the gateway calls `process_input` again. The unread data stays in the
kernel, and TCP slows the client down.

Output has two modes, because the server never queues reports in memory for a slow client. While the
connection is caught up, `deliver` writes each report as soon as it is durable. When the write
buffer fills, the connection drops out of that mode and ignores live reports. Nothing is lost, since
every report is also in the user's stored stream. Once the buffer has drained, `catch_up` reads the
stream from the next sequence number until it reaches the end, and live delivery resumes. A client
that logs in with an old sequence number gets its replay in exactly the same way.

Connections have no timers of their own. The gateway calls `housekeep` on each of them ten times a
second, and that enforces the deadlines and sends the heartbeats. See limits.md#order-entry.
"""

from __future__ import annotations

import asyncio
import logging
from enum import Enum, auto
from typing import Final, Protocol

from bursa_net.connection import Connection, ConnectionOwner
from bursa_net.scheduler import FairScheduler
from bursa_protocol import ProtocolError, soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.disconnect_reasons import DisconnectReason
from bursa_protocol.faults import BridgeFault, FaultNotice
from bursa_protocol.login_options import (
    NO_OPTIONS,
    LoginOptions,
    has_options,
    parse_options,
    with_credentials,
)
from bursa_server.engine.batch import MessageRun
from bursa_server.engine.engine import Engine
from bursa_server.errors import StorageError
from bursa_server.gateway.intake import IntakeResult, RequestIntake
from bursa_server.gateway.observer import ObserverIntake

LOGIN_DEADLINE_S: Final = 10
CLOSE_DEADLINE_S: Final = 5
WRITE_BUFFER_BYTES: Final = 1 << 20
_REPLAY_READS_PER_CALL: Final = 4
_HEARTBEAT: Final = soup.packet(soup.SERVER_HEARTBEAT)

log = logging.getLogger("bursa.gateway")


class ConnectionState(Enum):
    # The server is waiting for the login packet.
    CONNECTED = auto()
    AUTHENTICATING = auto()
    # The client is logged in.
    OPEN = auto()
    # The server takes no more requests, but still sends the answers to those that it took.
    DRAINING = auto()
    # The server has sent its last packet, and is waiting for the client to close the socket.
    CLOSING = auto()
    CLOSED = auto()


_BEFORE_LOGIN: Final = (ConnectionState.CONNECTED, ConnectionState.AUTHENTICATING)
_ENDING: Final = (ConnectionState.CLOSING, ConnectionState.CLOSED)
_TRANSITIONS: Final = {
    ConnectionState.CONNECTED: {ConnectionState.AUTHENTICATING, *_ENDING},
    ConnectionState.AUTHENTICATING: {ConnectionState.OPEN, *_ENDING},
    ConnectionState.OPEN: {ConnectionState.DRAINING, *_ENDING},
    ConnectionState.DRAINING: {*_ENDING},
    ConnectionState.CLOSING: {ConnectionState.CLOSED},
    ConnectionState.CLOSED: set(),
}


class ReportSource(Protocol):
    """The part of the stored report streams that the gateway reads. See journal/streams.py."""

    current: str

    def has(self, session: str) -> bool: ...
    def next_sequence(self, session: str, user: str) -> int: ...
    def read(self, session: str, user: str, sequence: int) -> MessageRun: ...


class GatewayHost(Protocol):
    """The part of the `Gateway` that a connection uses."""

    engine: Engine
    streams: ReportSource
    scheduler: FairScheduler
    now_s: float
    commit_round: int

    def on_connected(self, connection: ClientConnection) -> None: ...
    def check_login(
        self, connection: ClientConnection, login: soup.Login, options: LoginOptions
    ) -> None: ...
    def defer_input(self, connection: ClientConnection, over_rate: bool) -> None: ...
    def end_order_entry(self, connection: ClientConnection, cause: str = "") -> None: ...
    def on_closed(self, connection: ClientConnection) -> None: ...


class ClientConnection(Connection):
    """Runs the SoupBinTCP session of one socket. The module's docstring explains how."""

    def __init__(self, gateway: GatewayHost, listener: ConnectionOwner) -> None:
        super().__init__(listener)
        self.state = ConnectionState.CONNECTED
        self.user = ""
        self.session = ""
        # The task that checks the password.
        self.task: asyncio.Task[None] | None = None
        self._gateway = gateway
        # The injected faults that the client has offered to carry out itself.
        self._offered_faults: tuple[str, ...] = ()
        # A login whose options have not arrived yet.
        self._marked_login: soup.Login | None = None
        self._packets = Deframer(soup.MAX_CLIENT_PACKET_BYTES)
        self._intake: RequestIntake | ObserverIntake | None = None
        # The sequence number of the next report to send.
        self._next_sequence = 0
        # This is true while reports are sent live, and false while they come from storage.
        self._caught_up = False
        self._replay_end_sent = False
        self._peer_closed = False
        # When a draining connection's answers are all in the stream, this is set to the sequence
        # number at which to close and the cause to give.
        self._close_at: tuple[int, str] | None = None
        # The time at which the write buffer filled up, or None if it is not full.
        self._stalled_since_s: float | None = None
        # The login deadline counts from this time. It is set again when closing begins, for the
        # deadline to close.
        self._deadline_start_s = gateway.now_s
        self._last_received_s = self._last_sent_s = gateway.now_s

    @property
    def is_idle(self) -> bool:
        return self.state in (ConnectionState.CONNECTED, ConnectionState.CLOSING)

    def on_admitted(self) -> None:
        self._gateway.on_connected(self)

    def on_close(self) -> None:
        self._set_state(ConnectionState.CLOSED)
        self._gateway.on_closed(self)

    def data_received(self, data: bytes) -> None:
        self._last_received_s = self._gateway.now_s
        if self.state is ConnectionState.OPEN or self.state in _BEFORE_LOGIN:
            self._packets.feed(data)
            self.process_input()

    def eof_received(self) -> bool:
        self._peer_closed = True
        if not self._sends_reports():
            return False
        self.close_after_answers()
        return self.transport.can_write_eof()

    def pause_writing(self) -> None:
        self._stalled_since_s = self._gateway.now_s
        self._caught_up = False

    def resume_writing(self) -> None:
        self._stalled_since_s = None
        self._gateway.scheduler.call_soon(self.user, self.catch_up)

    def process_input(self) -> None:
        """Handles the packets received so far, and ends the connection if one is malformed."""
        try:
            if self.state is ConnectionState.OPEN:
                self._take_requests()
            elif self.state is ConnectionState.CONNECTED:
                self._take_login()
        except ProtocolError as error:
            self.close_after_answers(DisconnectReason.MALFORMED.with_text(error))

    def _take_login(self) -> None:
        if not self._packets.has_packet():
            return
        kind, payload = self._packets.take()
        if self._marked_login is not None:
            options = parse_options(kind, payload)
            login = with_credentials(self._marked_login, options)
        elif kind != soup.LOGIN:
            raise ProtocolError("the first packet is not a login")
        elif has_options(payload):
            self._marked_login = soup.parse_login(payload)
            self._take_login()
            return
        else:
            login, options = soup.parse_login(payload), NO_OPTIONS
        self._marked_login, self._offered_faults = None, options.faults
        self._set_state(ConnectionState.AUTHENTICATING)
        self._set_reading(False)
        self._gateway.check_login(self, login, options)

    def _take_requests(self) -> None:
        if self._intake is None:
            # A session that has ended takes no requests, so they are discarded. The client sends
            # them again in the current session.
            self._packets = Deframer(soup.MAX_CLIENT_PACKET_BYTES)
            self._set_reading(True)
            return
        result = self._intake.take(self._packets, self._gateway.commit_round)
        if result is IntakeResult.LOGOUT:
            self.close_after_answers()
            return
        if result is IntakeResult.CUT:
            self._gateway.engine.when_applied(self.user, self.cut)
            return
        self._set_reading(result is IntakeResult.DRAINED)
        if result is not IntakeResult.DRAINED:
            self._gateway.defer_input(self, over_rate=result is IntakeResult.OVER_RATE)

    def accept(
        self, session: str, sequence: int, intake: RequestIntake | ObserverIntake | None
    ) -> None:
        """Accepts the login, and starts to send the session's reports from `sequence`.

        `intake` is None if the session has ended, because the client can then only replay it.
        """
        self._set_state(ConnectionState.OPEN)
        self.protect()
        self.session = session
        self._next_sequence = sequence
        self._intake = intake
        self.transport.set_write_buffer_limits(high=WRITE_BUFFER_BYTES)
        self._write(soup.accepted_packet(session, sequence))
        self.catch_up()
        self.process_input()

    def deliver(self, session: str, runs: list[MessageRun]) -> None:
        """Writes newly durable reports if the connection is caught up.

        If a write fills the buffer, the remaining reports are sent later from the stored stream.
        """
        for run in runs:
            if self._caught_up and session == self.session:
                self._next_sequence += run.count
                self._write(run.data)

    def is_up_to_date(self) -> bool:
        """Returns whether the connection is open and has been sent every report so far."""
        return self._caught_up and self.state is ConnectionState.OPEN

    def has_unsent_answer(self) -> bool:
        """Returns whether part of an answer to an observer's query is still held in memory."""
        return bool(self.send_queue)

    def send_unsequenced(self, pieces: list[bytes]) -> None:
        """Sends an answer to an observer's query, ahead of any report that is not sent yet."""
        for piece in pieces:
            self.send_queue.put(piece)
        self._caught_up = False
        self.catch_up()

    def end_session(self) -> None:
        """Stops taking requests, sends the rest of the ended session, and then closes."""
        self._intake = None
        self._caught_up = False
        self.catch_up()

    def catch_up(self) -> None:
        """Sends the stored reports that the client has not been sent yet.

        Each call reads only a few chunks and then waits for the user's next turn, so that long
        replays do not block the event loop.
        """
        streams = self._gateway.streams
        for _ in range(_REPLAY_READS_PER_CALL):
            if self._caught_up or self._stalled_since_s is not None or not self._sends_reports():
                return
            if self.send_queue:
                self._write(b"".join(self.send_queue.take()))
                continue
            if not streams.has(self.session):
                self.close(DisconnectReason.EXPIRED.with_text("that session is no longer kept"))
                return
            try:
                run = streams.read(self.session, self.user, self._next_sequence)
            except StorageError as error:
                log.error("a stored stream is damaged", extra={"error": error})
                self.close(
                    DisconnectReason.DAMAGED.with_text(
                        "the stored stream cannot be read; tell the operator"
                    )
                )
                return
            if run.count:
                self._next_sequence += run.count
                self._write(run.data)
            elif self.session != streams.current:
                self._write(soup.packet(soup.END_OF_SESSION))
                self.close()
            else:
                self._caught_up = True
                if not self._replay_end_sent:
                    # The first heartbeat tells the client that it has seen every answer so far.
                    self._replay_end_sent = True
                    self._write(_HEARTBEAT)
            if self._close_at and self.session == streams.current:
                self._close_if_sent(*self._close_at)
        self._gateway.scheduler.call_soon(self.user, self.catch_up)

    def housekeep(self, now_s: float) -> None:
        """Enforces the deadlines, and sends a heartbeat if nothing has been sent for a while."""
        if self.state in _BEFORE_LOGIN:
            if now_s - self._deadline_start_s > LOGIN_DEADLINE_S:
                self.abort("the client missed the login deadline")
        elif self.state is ConnectionState.CLOSING:
            if now_s - self._deadline_start_s > CLOSE_DEADLINE_S:
                self.abort()
        elif self._stalled_since_s is not None and now_s - self._stalled_since_s > soup.TIMEOUT_S:
            self.abort("the client stopped reading")
        elif self._expects_input() and now_s - self._last_received_s > soup.TIMEOUT_S:
            self.close(
                DisconnectReason.TIMEOUT.with_text(f"nothing received for {soup.TIMEOUT_S} seconds")
            )
        elif self._caught_up and now_s - self._last_sent_s >= soup.HEARTBEAT_S:
            self._write(_HEARTBEAT)

    def close_after_answers(self, cause: str = "") -> None:
        """Stops taking requests, and closes once those already taken have been answered."""
        if self.state is ConnectionState.OPEN:
            self._set_state(ConnectionState.DRAINING)
            if isinstance(self._intake, RequestIntake):
                self._gateway.engine.when_applied(self.user, lambda: self._finish_draining(cause))
            else:
                self._finish_draining(cause)
        elif self.state is not ConnectionState.DRAINING:
            self.close(cause)

    def _finish_draining(self, cause: str) -> None:
        if self.state is ConnectionState.DRAINING:
            self._gateway.end_order_entry(self)
            self._gateway.engine.after_next_commit(lambda: self._close_when_answered(cause))

    def _close_when_answered(self, cause: str) -> None:
        """Arranges to close once the stream has been sent up to its present end.

        If the session has ended, `catch_up` closes the connection at the end of the session
        instead.
        """
        streams = self._gateway.streams
        if self.session == streams.current:
            self._close_at = (streams.next_sequence(self.session, self.user), cause)
            self._close_if_sent(*self._close_at)

    def _close_if_sent(self, sequence: int, cause: str) -> None:
        if self._next_sequence >= sequence and not self.send_queue:
            self.close(cause)

    def refuse(self, code: bytes) -> None:
        """Rejects the login with a SoupBinTCP reject code, and closes."""
        self._write(soup.packet(soup.REJECTED, code))
        self.close()

    def close(self, cause: str = "") -> None:
        """Closes without waiting for more answers. A client that is logged in is sent `cause`."""
        was_logged_in = self._sends_reports()
        if not self._set_state(ConnectionState.CLOSING):
            return
        self._gateway.end_order_entry(self, cause)
        if cause and was_logged_in:
            self._write(soup.packet(soup.TEXT, cause.encode("ascii", "replace")))
        self._caught_up = False
        if not self.has_opened:
            self.abort()
        if self.transport.is_closing():
            return
        if self.transport.can_write_eof() and not self._peer_closed:
            # Closing a socket that has unread input resets the connection, and the client could
            # lose our last packets. So we close only our half, and read until the client closes.
            self._set_reading(True)
            self.transport.write_eof()
        else:
            self.transport.close()

    def abort(self, cause: str = "") -> None:
        """Drops the connection at once, with any unsent data. `cause` is only logged."""
        self._gateway.end_order_entry(self, cause)
        super().abort()
        self.connection_lost(None)

    def cut(self) -> None:
        """Ends the connection as a network failure would. A bridge cuts its own client off."""
        if self.pass_to_bridge(FaultNotice(BridgeFault.DISCONNECT)):
            self.close()
        else:
            self.abort("an injected fault")

    def pass_to_bridge(self, notice: FaultNotice) -> bool:
        """Sends an injected fault to a client that offered to carry it out, or returns False."""
        is_offered = notice.fault in self._offered_faults and self._sends_reports()
        if is_offered:
            self._write(soup.packet(soup.TEXT, notice.text().encode()))
        return is_offered

    def _sends_reports(self) -> bool:
        return self.state in (ConnectionState.OPEN, ConnectionState.DRAINING)

    def _expects_input(self) -> bool:
        return self.is_reading and self.state is ConnectionState.OPEN

    def _set_state(self, state: ConnectionState) -> bool:
        """Moves to `state` if that transition is allowed, and returns whether it was."""
        if state not in _TRANSITIONS[self.state]:
            return False
        self.state = state
        if state in _ENDING:
            self._deadline_start_s = self._gateway.now_s
            self.send_queue.clear()
            self.protect(False)
        return True

    def _set_reading(self, reading: bool) -> None:
        if reading != self.is_reading:
            self._last_received_s = self._gateway.now_s
            self.set_reading(reading)

    def _write(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self._last_sent_s = self._gateway.now_s
            self.transport.write(data)
