"""Accepts the web server's TCP connections, limits their number, and drops idle ones."""

import asyncio
import socket
import ssl
from contextlib import suppress
from typing import Final

from aiohttp import web

from bursa_protocol import Address

_TLS_HANDSHAKE_TIMEOUT_S: Final = 10
# The delay after `accept` fails, as it does when no file descriptors are left.
_ACCEPT_RETRY_S: Final = 0.1


def listen_on(address: Address) -> socket.socket:
    """Returns a non-blocking socket that listens on an address."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    sock = socket.create_server(address, family=family, backlog=1024)
    sock.setblocking(False)
    return sock


class WebListener:
    """Accepts connections and hands them to aiohttp.

    It has its own accept loop so that a connection counts against the limit even before its TLS
    handshake has finished.
    """

    def __init__(
        self, server: web.Server, max_connections: int, tls: ssl.SSLContext | None
    ) -> None:
        self._server = server
        self._max_connections = max_connections
        self._tls = tls
        self._opening: set[asyncio.Task[None]] = set()
        self._idle_refreshes: dict[web.RequestHandler, int] = {}

    async def run(self, sock: socket.socket) -> None:
        """Accepts connections until it is cancelled, and then drops all of them."""
        try:
            while True:
                try:
                    client, _ = await asyncio.get_running_loop().sock_accept(sock)
                except OSError:
                    await asyncio.sleep(_ACCEPT_RETRY_S)
                    continue
                if len(self._server.connections) + len(self._opening) < self._max_connections:
                    task = asyncio.create_task(self._open(client))
                    self._opening.add(task)
                    task.add_done_callback(self._opening.discard)
                else:
                    client.close()
                await asyncio.sleep(0)
        finally:
            for task in self._opening:
                task.cancel()
            self.drop_idle(0)

    def note_activity(self, request: web.Request) -> None:
        """Resets the idle time of a request's connection."""
        self._idle_refreshes.pop(request.protocol, None)

    def drop_idle(self, max_idle_refreshes: float) -> None:
        """Counts one more refresh, and aborts each connection that has been idle for too many.

        Idle time is counted in the site's refreshes and not in seconds, so that a pause of this
        process does not count against a viewer.
        """
        self._idle_refreshes = {
            connection: self._idle_refreshes.get(connection, 0) + 1
            for connection in self._server.connections
        }
        for connection, refreshes in self._idle_refreshes.items():
            # `close()` would wait for ever on a peer that does not read.
            if refreshes > max_idle_refreshes and connection.transport is not None:
                connection.transport.abort()

    async def _open(self, client: socket.socket) -> None:
        timeout_s = _TLS_HANDSHAKE_TIMEOUT_S if self._tls else None
        with suppress(OSError):
            await asyncio.get_running_loop().connect_accepted_socket(
                self._server, client, ssl=self._tls, ssl_handshake_timeout=timeout_s
            )
