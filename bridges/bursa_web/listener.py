"""The site's connections: how many there may be, and how long each may do nothing."""

import asyncio
import socket
import ssl
from contextlib import suppress
from typing import Final

from aiohttp import web

from bursa_protocol import Address

_HANDSHAKE_S: Final = 10
# After an error such as a lack of file descriptors.
_PAUSE_S: Final = 0.1


def claim(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    sock = socket.create_server(address, family=family, backlog=1024)
    sock.setblocking(False)
    return sock


class Listener:
    """It accepts by itself, so that a connection counts from before its TLS handshake."""

    def __init__(self, server: web.Server, limit: int, tls: ssl.SSLContext | None) -> None:
        self._server = server
        self._limit = limit
        self._tls = tls
        self._opening: set[asyncio.Task[None]] = set()
        self._idle_frames: dict[web.RequestHandler, int] = {}

    async def run(self, sock: socket.socket) -> None:
        try:
            while True:
                try:
                    client, _ = await asyncio.get_running_loop().sock_accept(sock)
                except OSError:
                    await asyncio.sleep(_PAUSE_S)
                    continue
                if len(self._server.connections) + len(self._opening) < self._limit:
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
        self._idle_frames.pop(request.protocol, None)

    def drop_idle(self, most_frames: float) -> None:
        """It counts frames, so that a pause of our own is not held against a viewer."""
        self._idle_frames = {c: self._idle_frames.get(c, 0) + 1 for c in self._server.connections}
        for connection, frames in self._idle_frames.items():
            # Closing would wait for ever on a peer that does not read.
            if frames > most_frames and connection.transport is not None:
                connection.transport.abort()

    async def _open(self, client: socket.socket) -> None:
        timeout_s = _HANDSHAKE_S if self._tls else None
        with suppress(OSError):
            await asyncio.get_running_loop().connect_accepted_socket(
                self._server, client, ssl=self._tls, ssl_handshake_timeout=timeout_s
            )
