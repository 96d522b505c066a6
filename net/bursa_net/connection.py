"""The base classes of a connection that a `TcpListener` has accepted."""

import asyncio
import socket
import ssl
from collections.abc import Hashable
from typing import Any, Final, Protocol, cast

from bursa_net.connection_limit import ConnectionLimit
from bursa_net.scheduler import FairScheduler
from bursa_net.send_queue import QueuedMemory, SendQueue
from bursa_net.sources import source_of

# A paced connection stops reading its socket while it holds this much input.
MAX_INPUT_BYTES: Final = 64 << 10
# It reads this much at a time. By itself, the event loop would read four times that limit at once.
_READ_BYTES: Final = 8 << 10
# It gives its parser this much at a time, because a parser cannot be interrupted.
_INPUT_PIECE_BYTES: Final = 2 << 10


class ConnectionOwner(Protocol):
    """The part of a `TcpListener` that its connections use."""

    connections: ConnectionLimit[Any]
    queued_memory: QueuedMemory
    tls: ssl.SSLContext | None


class Connection(asyncio.BaseProtocol):
    """One client's socket. A subclass adds the protocol, in `on_open` and `data_received`.

    A connection counts against its listener's limit from the moment it is accepted. That is why it
    starts TLS itself: the event loop would not report it until the handshake had finished.
    """

    def __init__(self, listener: ConnectionOwner) -> None:
        self.source = ""
        self.transport: asyncio.Transport
        self.send_queue = SendQueue(listener.queued_memory)
        # This becomes true when the connection is admitted and its TLS handshake has finished.
        self.has_opened = False
        self.is_reading = True
        self.is_write_paused = False
        # The time since any output last reached the operating system, and the time since the send
        # queue was last empty. `tick` advances both.
        self.no_output_s = self.behind_s = 0.0
        self._listener = listener
        self._is_lost = False
        self._written_bytes = self._flushed_bytes = 0
        self._handshake: asyncio.Task[None] | None = None
        self._raw_socket: socket.socket | None = None

    @property
    def is_idle(self) -> bool:
        """Whether the connection should be the first of its source to make room for another."""
        return True

    def on_admitted(self) -> None:
        """Is called when the listener has found room for the connection, before any handshake."""

    def on_open(self) -> None:
        """Is called when the connection is ready to carry data."""

    def on_close(self) -> None:
        """Is called once when the connection has ended, even if it never opened."""

    def unqueued_bytes(self) -> int:
        """Returns the memory that is held for the client outside its send queue."""
        return self.write_buffer_bytes()

    def write_buffer_bytes(self) -> int:
        """Returns the amount that has been written but not yet taken by the operating system."""
        return (
            self.transport.get_write_buffer_size() if self.has_opened and not self._is_lost else 0
        )

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if self._handshake is None:
            peer = transport.get_extra_info("peername")
            self.source = source_of(peer[0]) if peer else "unknown"
            if refusal := self._listener.connections.admit(self) if peer else "the client has left":
                self.abort(refusal)
                return
            self.on_admitted()
            if self._listener.tls is not None and not self._is_lost:
                self._start_tls(self._listener.tls)
                return
        if self._is_lost:
            self.transport.abort()
        else:
            self.has_opened = True
            self.on_open()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._is_lost:
            return
        self._is_lost = True
        self._listener.connections.discard(self)
        if self._raw_socket is not None:
            self._raw_socket.close()
        if self._handshake is not None:
            self._handshake.cancel()
        self.on_close()
        self.send_queue.clear()

    def data_received(self, data: bytes) -> None:
        """Is called with the client's next bytes."""

    def eof_received(self) -> bool | None:
        """Is called when the client has closed its side. Returns True to keep the other open."""
        return None

    def pause_writing(self) -> None:
        self.is_write_paused = True

    def resume_writing(self) -> None:
        self.is_write_paused = False

    def abort(self, cause: str = "") -> None:
        """Drops the connection at once, with any unsent data. A subclass may record `cause`."""
        self._listener.connections.discard(self)
        self.send_queue.clear()
        self.transport.abort()
        if not self.has_opened:
            self.connection_lost(None)

    def protect(self, is_protected: bool = True) -> None:
        """Keeps the listener from dropping this connection to make room for another."""
        self._listener.connections.protect(self, is_protected)

    def write(self, data: bytes) -> None:
        """Writes to the socket, ahead of the send queue. It does nothing once that is closing."""
        if not self.transport.is_closing():
            self._written_bytes += len(data)
            self.transport.write(data)

    def set_reading(self, is_reading: bool) -> None:
        """Starts or stops reading the socket. While it is not read, TCP slows the client down."""
        if is_reading != self.is_reading and not self.transport.is_closing():
            self.is_reading = is_reading
            if is_reading:
                self.transport.resume_reading()
            else:
                self.transport.pause_reading()

    def tick(self, elapsed_s: float) -> None:
        """Advances the connection's timers. A subclass extends this to enforce its deadlines."""
        self.no_output_s += elapsed_s
        self.behind_s = self.behind_s + elapsed_s if self.send_queue or self.is_write_paused else 0
        flushed_bytes = self._written_bytes - self.write_buffer_bytes()
        if flushed_bytes > self._flushed_bytes:
            self._flushed_bytes, self.no_output_s = flushed_bytes, 0.0

    def _start_tls(self, context: ssl.SSLContext) -> None:
        try:
            self._raw_socket = self.transport.get_extra_info("socket").dup()
        except OSError as error:
            self.abort(f"the TLS handshake could not begin: {error}")
            return
        # uvloop reads from a new transport even if it is paused, so it could consume an early
        # ClientHello before `loop.start_tls` ran. The socket therefore gets a new transport.
        self.transport.set_protocol(asyncio.Protocol())
        self.transport.abort()
        self._handshake = asyncio.create_task(self._shake_hands(context))

    async def _shake_hands(self, context: ssl.SSLContext) -> None:
        sock, self._raw_socket = self._raw_socket, None
        assert sock is not None
        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(lambda: self, sock, ssl=context)
        except OSError as error:
            self.abort(f"the TLS handshake failed: {error}")


class PacedConnection(Connection, asyncio.BufferedProtocol):
    """A connection whose input waits for its client's turn, and is then parsed in small pieces.

    Until `identify` is called, its turns are shared with the other connections from its source.
    """

    def __init__(self, listener: ConnectionOwner, scheduler: FairScheduler) -> None:
        super().__init__(listener)
        self.scheduler = scheduler
        self._user: str | None = None
        self._input = bytearray()
        self._read_buffer = memoryview(bytearray(_READ_BYTES))
        self._has_turn_queued = False

    @property
    def client(self) -> Hashable:
        """The key under which `scheduler` counts this connection's work."""
        return self.source if self._user is None else ("user", self._user)

    @property
    def has_input(self) -> bool:
        return bool(self._input)

    def identify(self, scheduler: FairScheduler, user: str | None) -> None:
        """Counts later work against `user` in `scheduler`, or against the source for None."""
        self.scheduler, self._user = scheduler, user

    def on_turn(self) -> None:
        """Does a short piece of work, and calls `request_turn` if there is more to do."""
        raise NotImplementedError

    def unqueued_bytes(self) -> int:
        return super().unqueued_bytes() + len(self._input)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._read_buffer

    def buffer_updated(self, nbytes: int) -> None:
        self.data_received(self._read_buffer[:nbytes].tobytes())

    def data_received(self, data: bytes) -> None:
        self._input += data
        if len(self._input) >= MAX_INPUT_BYTES:
            self.set_reading(False)
        if not self._has_turn_queued:
            self._has_turn_queued = True
            self.scheduler.call(self.client, self._take_turn)

    def connection_lost(self, exc: Exception | None) -> None:
        self._input.clear()
        super().connection_lost(exc)

    def take_input(self) -> bytes:
        """Removes and returns the next piece of input, which is empty if there is none."""
        piece = bytes(self._input[:_INPUT_PIECE_BYTES])
        del self._input[:_INPUT_PIECE_BYTES]
        if len(self._input) < MAX_INPUT_BYTES // 2:
            self.set_reading(True)
        return piece

    def request_turn(self) -> None:
        """Arranges for `on_turn` to be called. Several requests before that lead to one call."""
        if not self._has_turn_queued:
            self._has_turn_queued = True
            self.scheduler.call_soon(self.client, self._take_turn)

    def _take_turn(self) -> None:
        self._has_turn_queued = False
        if not self.transport.is_closing():
            self.on_turn()
