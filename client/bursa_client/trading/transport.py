"""One TCP connection to a gateway."""

import asyncio
from collections.abc import Callable
from typing import Final, cast

from bursa_protocol import ProtocolError, soup
from bursa_protocol.deframer import Deframer

_TICK_S: Final = 0.25
_HEARTBEAT: Final = soup.packet(soup.CLIENT_HEARTBEAT)


class GatewayTransport(asyncio.Protocol):
    """`ended` gets why it ended: an exception if the fault would come again, else a text."""

    def __init__(self, receive: Callable[[Deframer], None], timeout_s: float):
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[Exception | str] = self._loop.create_future()
        self.fell_silent = False
        self._receive = receive
        self._timeout_s = timeout_s
        self._transport: asyncio.Transport | None = None
        self._deframer = Deframer()
        # Counted in ticks, not by the clock, so that a program that blocks its own loop for a
        # while does not blame the server for the silence.
        self._unheard_s = 0.0
        self._unsaid_s = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        # Some releases of uvloop put off a write that is under this limit until the next await.
        self._transport.set_write_buffer_limits(high=0)
        # A backtest's connection cannot fall silent, and its nights would be all heartbeats.
        if not transport.get_extra_info("in_process"):
            self._timer = self._loop.call_later(_TICK_S, self._tick)

    def connection_lost(self, exc: Exception | None) -> None:
        self.end(str(exc or "the server closed the connection"))

    def data_received(self, data: bytes) -> None:
        self._unheard_s = 0.0
        try:
            self._deframer.feed(data)
            self._receive(self._deframer)
        except ProtocolError as error:
            self.end(ProtocolError(f"the peer does not speak Bursa's protocol: {error}"))
        except Exception as error:
            self.end(error)

    def write(self, data: bytes) -> None:
        if data and self._transport is not None and not self._transport.is_closing():
            self._unsaid_s = 0.0
            self._transport.write(data)

    def end(self, why: Exception | str) -> None:
        if not self.ended.done():
            self.ended.set_result(why)
        if self._timer is not None:
            self._timer.cancel()
        if self._transport is not None:
            self._transport.abort()

    def _tick(self) -> None:
        self._unheard_s += _TICK_S
        self._unsaid_s += _TICK_S
        if self._unheard_s > self._timeout_s:
            self.fell_silent = True
            self.end(f"the server was silent for {self._timeout_s} seconds")
            return
        if self._unsaid_s >= soup.HEARTBEAT_S:
            self.write(_HEARTBEAT)
        self._timer = self._loop.call_later(_TICK_S, self._tick)
