"""One client's connection."""

from __future__ import annotations

import asyncio
import logging
import socket
import ssl
from enum import Enum, auto
from typing import Final, Protocol, cast

from bursa_protocol import ProtocolError, soup
from bursa_protocol.deframer import Deframer
from bursa_protocol.disconnect_reasons import DisconnectReason
from bursa_server.engine.batch import MessageRun
from bursa_server.engine.engine import Engine
from bursa_server.errors import StorageError
from bursa_server.gateway.intake import Intake, IntakeResult
from bursa_server.gateway.observer import Observer

LOGIN_DEADLINE_S: Final = 10
CLOSE_DEADLINE_S: Final = 5
WRITE_BUFFER_BYTES: Final = 1 << 20
_REPLAY_READS_PER_TURN: Final = 4
_HEARTBEAT: Final = soup.packet(soup.SERVER_HEARTBEAT)

log = logging.getLogger("bursa.gateway")


class ConnectionState(Enum):
    CONNECTED = auto()
    SECURING = auto()
    CHECKING = auto()
    OPEN = auto()
    # Takes no more requests, but still sends the answers to those it took.
    LEAVING = auto()
    # Has said its last, and waits for the peer to hang up.
    CLOSING = auto()
    CLOSED = auto()


_BEFORE_LOGIN: Final = (
    ConnectionState.CONNECTED,
    ConnectionState.SECURING,
    ConnectionState.CHECKING,
)
_MAY_BECOME: Final = {
    ConnectionState.SECURING: {
        ConnectionState.CONNECTED,
        ConnectionState.CLOSING,
        ConnectionState.CLOSED,
    },
    ConnectionState.CONNECTED: {
        ConnectionState.SECURING,
        ConnectionState.CHECKING,
        ConnectionState.CLOSING,
        ConnectionState.CLOSED,
    },
    ConnectionState.CHECKING: {
        ConnectionState.OPEN,
        ConnectionState.CLOSING,
        ConnectionState.CLOSED,
    },
    ConnectionState.OPEN: {
        ConnectionState.LEAVING,
        ConnectionState.CLOSING,
        ConnectionState.CLOSED,
    },
    ConnectionState.LEAVING: {ConnectionState.CLOSING, ConnectionState.CLOSED},
    ConnectionState.CLOSING: {ConnectionState.CLOSED},
    ConnectionState.CLOSED: set(),
}


class ReportStreams(Protocol):
    current: str

    def has(self, session: str) -> bool: ...
    def next_sequence(self, session: str, user: str) -> int: ...
    def read(self, session: str, user: str, sequence: int) -> MessageRun: ...


class GatewayHost(Protocol):
    """What a connection needs of the gateway that accepted it."""

    engine: Engine
    streams: ReportStreams
    now_s: float
    turn: int

    def arrived(self, connection: ClientConnection) -> None: ...
    def check_login(self, connection: ClientConnection, login: soup.Login) -> None: ...
    def hold(self, connection: ClientConnection, over_rate: bool) -> None: ...
    def sign_off(self, connection: ClientConnection, why: str = "") -> None: ...
    def departed(self, connection: ClientConnection) -> None: ...


class ClientConnection(asyncio.Protocol):
    """While it keeps up, reports are written as they are released. Once its write buffer is full
    it is served from the stored stream instead, so a slow reader costs no memory."""

    def __init__(self, gateway: GatewayHost) -> None:
        self.state = ConnectionState.CONNECTED
        self.source = ""
        self.user = ""
        self.session = ""
        self.transport: asyncio.Transport
        # What it waits on before it has logged in: the TLS handshake or the password check.
        self.task: asyncio.Task[None] | None = None
        self._gateway = gateway
        self._unsecured: socket.socket | None = None
        self._packets = Deframer(soup.MAX_CLIENT_PACKET_BYTES)
        self._intake: Intake | Observer | None = None
        self._sequence = 0
        # What is left of an answer to an observer. It goes before any later report.
        self._asides: list[bytes] = []
        self._caught_up = False
        self._announced = False
        self._reading = True
        self._peer_closed = False
        # Set once every answer is in the stream: the sequence number to stop at, and what to say.
        self._farewell: tuple[int, str] | None = None
        self._stalled_s: float | None = None
        self._since_s = self._heard_s = self._said_s = gateway.now_s

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self.state is ConnectionState.CONNECTED:
            self.source = (transport.get_extra_info("peername") or ("unknown",))[0]
            self._gateway.arrived(self)
        elif not self._become(ConnectionState.CONNECTED):
            # It was turned away during the TLS handshake.
            self.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._unsecured is not None:
            self._unsecured.close()
        if self._become(ConnectionState.CLOSED):
            self._gateway.departed(self)

    def data_received(self, data: bytes) -> None:
        self._heard_s = self._gateway.now_s
        if self.state is ConnectionState.OPEN or self.state in _BEFORE_LOGIN:
            self._packets.feed(data)
            self.take_input()

    def eof_received(self) -> bool:
        self._peer_closed = True
        if not self._is_served():
            return False
        self.leave()
        return self.transport.can_write_eof()

    def pause_writing(self) -> None:
        self._stalled_s = self._gateway.now_s
        self._caught_up = False

    def resume_writing(self) -> None:
        self._stalled_s = None
        asyncio.get_running_loop().call_soon(self.catch_up)

    def start_tls(self, context: ssl.SSLContext) -> None:
        """Here, not in the listener, so that a handshake counts against the limits."""
        self._become(ConnectionState.SECURING)
        try:
            self._unsecured = self.transport.get_extra_info("socket").dup()
        except OSError as error:
            self.abort(f"the TLS handshake could not begin: {error}")
            return
        # uvloop reads from a new transport even if it is paused, and would swallow an early
        # hello before `loop.start_tls` could run. So the socket gets a transport of its own.
        self.transport.set_protocol(asyncio.Protocol())
        self.transport.abort()
        self.task = asyncio.create_task(self._shake_hands(context))

    async def _shake_hands(self, context: ssl.SSLContext) -> None:
        sock, self._unsecured = self._unsecured, None
        assert sock is not None
        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(lambda: self, sock, ssl=context)
        except OSError as error:
            self.abort(f"the TLS handshake failed: {error}")

    def take_input(self) -> None:
        try:
            if self.state is ConnectionState.OPEN:
                self._take_requests()
            elif self.state is ConnectionState.CONNECTED:
                self._take_login()
        except ProtocolError as error:
            self.leave(DisconnectReason.MALFORMED.with_text(error))

    def _take_login(self) -> None:
        if self._packets.has_packet():
            kind, payload = self._packets.take()
            if kind != soup.LOGIN:
                raise ProtocolError("the first packet is not a login")
            login = soup.parse_login(payload)
            self._become(ConnectionState.CHECKING)
            self._read(False)
            self._gateway.check_login(self, login)

    def _take_requests(self) -> None:
        if self._intake is None:
            # An ended session takes no requests; the client sends them again in the current one.
            self._packets = Deframer(soup.MAX_CLIENT_PACKET_BYTES)
            self._read(True)
            return
        outcome = self._intake.take(self._packets, self._gateway.turn)
        if outcome is IntakeResult.LOGOUT:
            self.leave()
            return
        self._read(outcome is IntakeResult.DRAINED)
        if outcome is not IntakeResult.DRAINED:
            self._gateway.hold(self, over_rate=outcome is IntakeResult.OVER_RATE)

    def accept(self, session: str, sequence: int, intake: Intake | Observer | None) -> None:
        self._become(ConnectionState.OPEN)
        self.session = session
        self._sequence = sequence
        self._intake = intake
        self.transport.set_write_buffer_limits(high=WRITE_BUFFER_BYTES)
        self._write(soup.accepted_packet(session, sequence))
        self.catch_up()
        self.take_input()

    def deliver(self, session: str, runs: list[MessageRun]) -> None:
        """A write that fills the buffer ends it, and the rest comes from the stored stream."""
        for run in runs:
            if self._caught_up and session == self.session:
                self._sequence += run.count
                self._write(run.data)

    def is_up_to_date(self) -> bool:
        """Whether it has been sent every report so far, and takes more."""
        return self._caught_up and self.state is ConnectionState.OPEN

    def is_behind(self) -> bool:
        """Whether some of an answer is still held in memory for it."""
        return bool(self._asides)

    def send_aside(self, pieces: list[bytes]) -> None:
        self._asides += pieces
        self._caught_up = False
        self.catch_up()

    def end_session(self) -> None:
        self._intake = None
        self._caught_up = False
        self.catch_up()

    def catch_up(self) -> None:
        """Sends what the stored stream holds beyond what was sent, a little at a time."""
        streams = self._gateway.streams
        for _ in range(_REPLAY_READS_PER_TURN):
            if self._caught_up or self._stalled_s is not None or not self._is_served():
                return
            if self._asides:
                self._write(self._asides.pop(0))
                continue
            if not streams.has(self.session):
                self.close(DisconnectReason.EXPIRED.with_text("that session is no longer kept"))
                return
            try:
                run = streams.read(self.session, self.user, self._sequence)
            except StorageError as error:
                log.error("a stored stream is damaged", extra={"error": error})
                self.close(
                    DisconnectReason.DAMAGED.with_text(
                        "the stored stream cannot be read; tell the operator"
                    )
                )
                return
            if run.count:
                self._sequence += run.count
                self._write(run.data)
            elif self.session != streams.current:
                self._write(soup.packet(soup.END_OF_SESSION))
                self.close()
            else:
                self._caught_up = True
                if not self._announced:
                    # The first heartbeat tells the client that it has seen every answer so far.
                    self._announced = True
                    self._write(_HEARTBEAT)
            if self._farewell and self.session == streams.current:
                self._say_farewell_if_due(*self._farewell)
        asyncio.get_running_loop().call_soon(self.catch_up)

    def sweep(self, now_s: float) -> None:
        """Keeps the deadlines, and sends a heartbeat after silence."""
        if self.state in _BEFORE_LOGIN:
            if now_s - self._since_s > LOGIN_DEADLINE_S:
                self.abort("no login in time")
        elif self.state is ConnectionState.CLOSING:
            if now_s - self._since_s > CLOSE_DEADLINE_S:
                self.abort()
        elif self._stalled_s is not None and now_s - self._stalled_s > soup.TIMEOUT_S:
            self.abort("it stopped reading")
        elif self._is_listening() and now_s - self._heard_s > soup.TIMEOUT_S:
            self.close(
                DisconnectReason.TIMEOUT.with_text(f"nothing received for {soup.TIMEOUT_S} seconds")
            )
        elif self._caught_up and now_s - self._said_s >= soup.HEARTBEAT_S:
            self._write(_HEARTBEAT)

    def leave(self, why: str = "") -> None:
        """Closes once the requests taken so far are answered."""
        if self.state is ConnectionState.OPEN:
            self._become(ConnectionState.LEAVING)
            if isinstance(self._intake, Intake):
                self._gateway.engine.when_served(self.user, lambda: self._sign_off(why))
            else:
                self._sign_off(why)
        elif self.state is not ConnectionState.LEAVING:
            self.close(why)

    def _sign_off(self, why: str) -> None:
        if self.state is ConnectionState.LEAVING:
            self._gateway.sign_off(self)
            self._gateway.engine.when_durable(lambda: self._close_when_answered(why))

    def _close_when_answered(self, why: str) -> None:
        """An ended session is sent to its end instead."""
        streams = self._gateway.streams
        if self.session == streams.current:
            self._farewell = (streams.next_sequence(self.session, self.user), why)
            self._say_farewell_if_due(*self._farewell)

    def _say_farewell_if_due(self, sequence: int, why: str) -> None:
        if self._sequence >= sequence and not self._asides:
            self.close(why)

    def refuse(self, code: bytes) -> None:
        self._write(soup.packet(soup.REJECTED, code))
        self.close()

    def close(self, why: str = "") -> None:
        served = self._is_served()
        if not self._become(ConnectionState.CLOSING):
            return
        self._gateway.sign_off(self, why)
        if why and served:
            self._write(soup.packet(soup.TEXT, why.encode("ascii", "replace")))
        self._caught_up = False
        if self.transport.is_closing():
            return
        if self.transport.can_write_eof() and not self._peer_closed:
            # Closing with unread input would reset the connection, and lose our last words.
            self._read(True)
            self.transport.write_eof()
        else:
            self.transport.close()

    def abort(self, why: str = "") -> None:
        self._gateway.sign_off(self, why)
        self.transport.abort()
        self.connection_lost(None)

    def _is_served(self) -> bool:
        return self.state in (ConnectionState.OPEN, ConnectionState.LEAVING)

    def _is_listening(self) -> bool:
        return self._reading and self.state is ConnectionState.OPEN

    def _become(self, state: ConnectionState) -> bool:
        if state not in _MAY_BECOME[self.state]:
            return False
        self.state = state
        if state in (ConnectionState.CLOSING, ConnectionState.CLOSED):
            self._since_s = self._gateway.now_s
            self._asides = []
        return True

    def _read(self, reading: bool) -> None:
        if reading != self._reading and not self.transport.is_closing():
            self._reading = reading
            self._heard_s = self._gateway.now_s
            if reading:
                self.transport.resume_reading()
            else:
                self.transport.pause_reading()

    def _write(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self._said_s = self._gateway.now_s
            self.transport.write(data)
