"""Accepts TCP connections, and limits their number and the memory that they hold together."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from typing import Final, Generic, TypeVar, cast

from bursa_net.connection import Connection, ConnectionOwner
from bursa_net.connection_limit import ConnectionLimit
from bursa_net.send_queue import QueuedMemory
from bursa_protocol import Address

# The most memory that a listener's connections may hold, not counting the one that holds most.
# Each connection has limits of its own, so one alone is never dropped by this limit.
MAX_HELD_BYTES: Final = 64 << 20
# The same limit with that one counted. It only matters when that one holds very much.
_MAX_TOTAL_BYTES: Final = 192 << 20
_BACKLOG: Final = 1024

_C = TypeVar("_C", bound=Connection)


def listening_socket(address: Address) -> socket.socket:
    """Returns a listening socket. Connections wait in its backlog until something accepts them."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    sock = socket.create_server(address, family=family, backlog=_BACKLOG)
    # Accepted sockets inherit this option.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


class TcpListener(Generic[_C]):
    """Calls `new_connection` for each client, and keeps up to `limit()` of them in `connections`.

    With `tls`, clients can connect only over TLS.
    """

    def __init__(
        self,
        new_connection: Callable[[ConnectionOwner], _C],
        limit: Callable[[], int],
        tls: ssl.SSLContext | None = None,
    ) -> None:
        self.connections: ConnectionLimit[_C] = ConnectionLimit("connections", limit)
        self.queued_memory = QueuedMemory()
        self.tls = tls
        self._new_connection = new_connection
        self._socket: socket.socket | None = None
        self._server: asyncio.Server | None = None

    def bind(self, address: Address) -> Address:
        """Reserves the port without accepting connections yet, and returns its address."""
        self._socket = listening_socket(address)
        return Address(*self._socket.getsockname()[:2])

    async def start(self, sock: socket.socket | None = None) -> None:
        """Starts to accept connections on `sock`, or else on the port that `bind` reserved."""
        sock, self._socket = sock or self._socket, None
        self._server = await asyncio.get_running_loop().create_server(
            lambda: self._new_connection(self), sock=cast(socket.socket, sock), backlog=_BACKLOG
        )

    def stop_accepting(self) -> None:
        """Closes the port. The connections that are open continue."""
        if self._socket is not None:
            self._socket.close()
        if self._server is not None:
            self._server.close()

    def close(self, cause: str = "") -> None:
        """Closes the port and drops every connection."""
        self.stop_accepting()
        for connection in self.connections:
            connection.abort(cause)

    def tick(self, elapsed_s: float) -> None:
        """Advances the timers of all connections, and enforces the limit on their memory."""
        for connection in self.connections:
            connection.tick(elapsed_s)
        self.limit_memory()

    def limit_memory(self) -> None:
        """Drops the connections that hold the most memory, until the rest are within the limit."""
        unqueued = {connection: connection.unqueued_bytes() for connection in self.connections}

        def held_bytes(connection: _C) -> int:
            return connection.send_queue.size + unqueued[connection]

        while len(unqueued) > 1:
            total = self.queued_memory.size + sum(unqueued.values())
            if total <= min(max(map(held_bytes, unqueued)) + MAX_HELD_BYTES, _MAX_TOTAL_BYTES):
                return
            # Time counts too, so that a client that has just asked for a large answer is not
            # dropped in place of one that has long been sitting on a smaller one.
            worst = max(unqueued, key=lambda each: held_bytes(each) * (1 + each.behind_s))
            del unqueued[worst]
            worst.abort("the clients hold too much memory, and this one holds the most")
