"""A TCP listener with a limit on connections, for the admin interface and the snapshot service."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable
from typing import Final

from bursa_protocol import Address
from bursa_server.runtime import descriptors

_FLUSH_DEADLINE_S: Final = 10

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]

log = logging.getLogger("bursa.listener")


def listening_socket(address: Address) -> socket.socket:
    """Returns a listening socket. Connections wait in its backlog until something accepts them."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    return socket.create_server(address, family=family, backlog=1024)


class BoundedListener:
    """Runs `handler` for each connection.

    At the limit it drops the oldest connection, so that idle connections cannot lock others out.
    """

    def __init__(self, handler: Handler, limit: int) -> None:
        self._handler = handler
        self._limit = limit
        self._socket: socket.socket | None = None
        self._server: asyncio.Server | None = None
        self._tasks: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    def bind(self, address: Address) -> Address:
        """Reserves the port without accepting connections yet, and returns its address."""
        self._socket = listening_socket(address)
        return Address(*self._socket.getsockname()[:2])

    async def start(self) -> None:
        """Starts to accept connections on the port that `bind` reserved."""
        sock, self._socket = self._socket, None
        self._server = await asyncio.start_server(self._accept, sock=sock)

    def close(self) -> None:
        """Stops listening and drops every connection."""
        if self._socket is not None:
            self._socket.close()
        if self._server is not None:
            self._server.close()
        for writer in list(self._tasks):
            self._drop(writer)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        limit = descriptors.listener_limit(self._limit)
        if len(self._tasks) >= limit:
            log.warning("too many connections; the oldest is dropped", extra={"limit": limit})
            self._drop(next(iter(self._tasks)))
        self._tasks[writer] = asyncio.create_task(self._serve(reader, writer))

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._tasks.pop(writer).cancel()
        writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if writer.get_extra_info("peername"):
                await self._handler(reader, writer)
            writer.close()
            async with asyncio.timeout(_FLUSH_DEADLINE_S):
                await writer.wait_closed()
        except Exception as error:
            # uvloop raises RuntimeError for a write to a lost connection.
            if not isinstance(error, OSError) and not writer.is_closing():
                log.exception("a connection's handler failed")
        finally:
            self._tasks.pop(writer, None)
            writer.transport.abort()
