"""One TCP connection to a gateway."""

import asyncio
from collections.abc import Callable
from typing import Final, cast

from bursa_protocol import ProtocolError, soup
from bursa_protocol.deframer import Deframer

_TICK_S: Final = 0.25
# After a read of this size, other connections go first. uvloop would otherwise read on for as long
# as each read fills its buffer.
_LARGE_READ_BYTES: Final = 250_000
_HEARTBEAT: Final = soup.packet(soup.CLIENT_HEARTBEAT)


class GatewayTransport(asyncio.Protocol):
    """One TCP connection, which sends heartbeats and ends if the server is silent for `timeout_s`.

    The future `ended` gives the cause when the connection ends. The cause is an exception if a new
    connection would fail in the same way, and otherwise a string.
    """

    def __init__(self, receive: Callable[[Deframer], None], timeout_s: float):
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[Exception | str] = self._loop.create_future()
        self.timed_out = False
        self._receive = receive
        self._timeout_s = timeout_s
        self._transport: asyncio.Transport | None = None
        self._deframer = Deframer()
        # These are counted in timer ticks and not read from the clock. A program that blocks its
        # own event loop for a while then does not make the server look silent.
        self._since_received_s = 0.0
        self._since_sent_s = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        # Some releases of uvloop delay a write that is below this limit until the next await.
        self._transport.set_write_buffer_limits(high=0)
        # A backtest's connection cannot go silent, and heartbeats would fill its simulated nights.
        if not transport.get_extra_info("in_process"):
            self._timer = self._loop.call_later(_TICK_S, self._tick)

    def connection_lost(self, exc: Exception | None) -> None:
        self.end(str(exc or "the server closed the connection"))

    def data_received(self, data: bytes) -> None:
        self._since_received_s = 0.0
        if len(data) >= _LARGE_READ_BYTES and self._transport and self._timer:
            self._transport.pause_reading()
            self._loop.call_soon(self._resume_reading)
        try:
            self._deframer.feed(data)
            self._receive(self._deframer)
        except ProtocolError as error:
            self.end(ProtocolError(f"the peer does not speak Bursa's protocol: {error}"))
        except Exception as error:
            self.end(error)

    def write(self, data: bytes) -> None:
        """Writes to the socket, or does nothing if the connection has ended."""
        if data and self._transport is not None and not self._transport.is_closing():
            self._since_sent_s = 0.0
            self._transport.write(data)

    def end(self, cause: Exception | str) -> None:
        """Aborts the connection. Only the first cause is kept."""
        if not self.ended.done():
            self.ended.set_result(cause)
        if self._timer is not None:
            self._timer.cancel()
        if self._transport is not None:
            self._transport.abort()

    def _resume_reading(self) -> None:
        if self._transport is not None and not self._transport.is_closing():
            self._transport.resume_reading()

    def _tick(self) -> None:
        self._since_received_s += _TICK_S
        self._since_sent_s += _TICK_S
        if self._since_received_s > self._timeout_s:
            self.timed_out = True
            self.end(f"the server was silent for {self._timeout_s} seconds")
            return
        if self._since_sent_s >= soup.HEARTBEAT_S:
            self.write(_HEARTBEAT)
        self._timer = self._loop.call_later(_TICK_S, self._tick)
