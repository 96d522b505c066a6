"""Runs aiohttp on a connection of `bursa_net`, so that the listener's limits apply to it.

aiohttp parses all the bytes that it is given, and keeps what it has parsed. `HttpConnection`
therefore stands between it and the socket, and gives it one small piece at each of the client's
turns. This module needs the `web` extra.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, Final, cast

from aiohttp import web

from bursa_net.connection import ConnectionOwner, PacedConnection
from bursa_net.connection_limit import ConnectionLimit
from bursa_net.scheduler import FairScheduler

# A client that sends this much without being answered is dropped, unless it has a stream.
MAX_REQUEST_BYTES: Final = 64 << 10

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class HttpConnection(PacedConnection):
    """One client's connection to an aiohttp server.

    It is dropped if nothing is sent on it for `idle_timeout_s`, which happens both when the client
    asks for nothing and when it reads nothing.
    """

    def __init__(
        self,
        server: web.Server,
        scheduler: FairScheduler,
        idle_timeout_s: float,
        listener: ConnectionOwner,
    ) -> None:
        super().__init__(listener, scheduler)
        # This returns the memory that the request's handler holds for the client.
        self.handler_bytes: Callable[[], int] = lambda: 0
        self._server = server
        self._idle_timeout_s = idle_timeout_s
        self._protocol: web.RequestHandler
        self._is_stream = False
        # The parties that want no input at present: aiohttp, the request's handler, or both.
        self._holds: set[str] = set()
        self._unanswered_bytes = 0

    @staticmethod
    def of(request: web.BaseRequest) -> "HttpConnection":
        """Returns a request's connection. Raises HTTPBadRequest if the client has left."""
        if request.transport is None:
            raise web.HTTPBadRequest
        return cast(_AiohttpTransport, request.transport).connection

    @property
    def is_idle(self) -> bool:
        return not self._is_stream

    def begin_stream(self, limit: ConnectionLimit["HttpConnection"]) -> None:
        """Counts the connection against `limit`, as a WebSocket or an event stream.

        The caller must later discard it from there. Raises HTTPServiceUnavailable if there is no
        room.
        """
        self._is_stream = True
        if refusal := limit.admit(self):
            self._is_stream = False
            raise web.HTTPServiceUnavailable(text=refusal, headers={"Retry-After": "5"})
        self.protect()

    def end_stream(self) -> None:
        """Makes this an ordinary connection again, which the listener may drop to make room."""
        self._is_stream = False
        self.protect(False)
        self.hold_input(False)

    def hold_input(self, is_held: bool, party: str = "handler") -> None:
        """Stops or resumes passing input to aiohttp."""
        if is_held:
            self._holds.add(party)
        else:
            self._holds.discard(party)
            if self.has_input:
                self.request_turn()

    def unqueued_bytes(self) -> int:
        return super().unqueued_bytes() + self.handler_bytes()

    def on_open(self) -> None:
        self._protocol = self._server()
        self._protocol.connection_made(_AiohttpTransport(self))

    def on_close(self) -> None:
        if self.has_opened:
            self._protocol.connection_lost(None)
        self.handler_bytes = lambda: 0

    def on_turn(self) -> None:
        if self._holds or not (piece := self.take_input()):
            return
        self._unanswered_bytes += len(piece)
        if self._unanswered_bytes > MAX_REQUEST_BYTES and not self._is_stream:
            self.abort()
            return
        self._protocol.data_received(piece)
        if self.has_input:
            self.request_turn()

    def write(self, data: bytes) -> None:
        self._unanswered_bytes = 0
        super().write(data)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        super().resume_writing()
        self._protocol.resume_writing()

    def tick(self, elapsed_s: float) -> None:
        super().tick(elapsed_s)
        if self.no_output_s > self._idle_timeout_s:
            self.abort()


class _AiohttpTransport(asyncio.Transport):
    """The transport that aiohttp sees. Its writes and its flow control go to the connection."""

    def __init__(self, connection: HttpConnection) -> None:
        super().__init__()
        self.connection = connection

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self.connection.write(bytes(data))

    def writelines(self, list_of_data: Iterable[bytes | bytearray | memoryview]) -> None:
        self.connection.write(b"".join(list_of_data))

    def pause_reading(self) -> None:
        self.connection.hold_input(True, "aiohttp")

    def resume_reading(self) -> None:
        self.connection.hold_input(False, "aiohttp")

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self.connection.transport.get_extra_info(name, default)

    def get_write_buffer_size(self) -> int:
        return self.connection.transport.get_write_buffer_size()

    def is_closing(self) -> bool:
        return self.connection.transport.is_closing()

    def close(self) -> None:
        self.connection.transport.close()

    def abort(self) -> None:
        self.connection.abort()
