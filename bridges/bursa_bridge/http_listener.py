"""The listener of a bridge that serves HTTP and WebSockets. This module needs the `web` extra."""

import logging
import socket
import ssl
from collections.abc import Callable
from contextlib import closing
from typing import Any, Final

from aiohttp import web
from aiohttp.http import HttpProcessingError

from bursa_bridge.http_connection import HttpConnection
from bursa_net.listener import TcpListener
from bursa_net.scheduler import FairScheduler

# Requests are short. A small receive buffer keeps a flood of them out of this process's memory.
_RECEIVE_BUFFER_BYTES: Final = 32 << 10
_PING_S: Final = 20

log = logging.getLogger("bursa.http")
# A malformed request is the client's fault. It is answered with 400, and not logged.
log.addFilter(lambda r: not (r.exc_info and isinstance(r.exc_info[1], HttpProcessingError)))

# The options of every aiohttp server. A small compressed body could expand to any size.
SERVER_OPTIONS: Final[dict[str, Any]] = {
    "logger": log,
    "access_log": None,
    "auto_decompress": False,
}


class HttpListener(TcpListener[HttpConnection]):
    """Accepts up to `limit` connections, which take their turns in `scheduler` at first."""

    def __init__(self, scheduler: FairScheduler, idle_timeout_s: float, limit: int) -> None:
        super().__init__(
            lambda owner: HttpConnection(self._http, scheduler, idle_timeout_s, owner),
            lambda: limit,
        )
        self._http: web.Server

    async def serve(
        self,
        server: web.Server,
        sock: socket.socket,
        tls: ssl.SSLContext | None,
        on_listening: Callable[[], object],
        tick_s: float,
        on_tick: Callable[[], object],
    ) -> None:
        """Gives the socket's clients to `server`, and calls `on_tick` every `tick_s`.

        It drops every connection when it is cancelled, or when `on_tick` raises an exception.
        """
        self._http, self.tls = server, tls
        with closing(self):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
            await self.start(sock)
            on_listening()
            while True:
                await self.next_tick(tick_s, max_elapsed_s=tick_s)
                on_tick()


def new_websocket(max_message_bytes: int, autoclose: bool = True) -> web.WebSocketResponse:
    """Returns a WebSocket that pings its client. The caller must answer the client's pings."""
    return web.WebSocketResponse(
        heartbeat=_PING_S,
        # aiohttp refuses a message of exactly this size.
        max_msg_size=max_message_bytes + 1,
        compress=False,
        autoping=False,
        autoclose=autoclose,
    )
