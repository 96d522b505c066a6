"""Accepts TCP connections, and limits their number and the memory that they hold together."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Iterable
from math import ceil
from typing import Final, Generic, Protocol, TypeVar, cast

from bursa_net.connection import Connection, ConnectionOwner
from bursa_net.connection_limit import ConnectionLimit
from bursa_net.send_queue import QueuedMemory
from bursa_protocol import Address

# The most memory that a listener's connections may hold, not counting the one that holds most.
# Each connection has limits of its own, so one alone is never dropped by this limit.
MAX_HELD_BYTES: Final = 64 << 20
# The same limit with that one counted. It only matters when that one holds very much.
_MAX_TOTAL_BYTES: Final = 192 << 20
# Large answers from the exchange can fill 100 MB in one tick, so memory is checked more often.
_MEMORY_CHECK_S: Final = 0.025
_BACKLOG: Final = 1024

_C = TypeVar("_C", bound=Connection)


class MemoryHolder(Protocol):
    """Something that holds memory for a client, and that can be dropped to free it."""

    def unqueued_bytes(self) -> int:
        """Returns the memory that it holds outside any send queue."""

    def abort(self, cause: str) -> None:
        """Ends it at once."""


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
        # These outlive any one connection, and share the connections' limit on memory. Each must
        # keep itself below the difference between the two limits.
        self.other_holders: Iterable[MemoryHolder] = ()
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

    async def next_tick(self, tick_s: float, max_elapsed_s: float) -> None:
        """Enforces the limit on memory for `tick_s`, and then advances the connections' timers.

        They advance by at most `max_elapsed_s`, so that a pause of this process does not count as
        the clients' silence.
        """
        now_s = asyncio.get_running_loop().time
        started_s, checks = now_s(), ceil(tick_s / _MEMORY_CHECK_S)
        for _ in range(checks):
            await asyncio.sleep(tick_s / checks)
            self.limit_memory()
        self.tick(min(now_s() - started_s, max_elapsed_s))

    def tick(self, elapsed_s: float) -> None:
        """Advances the timers of all connections."""
        for connection in self.connections:
            connection.tick(elapsed_s)

    def limit_memory(self) -> None:
        """Drops those that hold the most memory, until the rest are within the limit."""
        holders: list[MemoryHolder] = [*self.connections, *self.other_holders]
        unqueued = {holder: holder.unqueued_bytes() for holder in holders}

        def held_bytes(holder: MemoryHolder) -> int:
            queued = holder.send_queue.size if isinstance(holder, Connection) else 0
            return queued + unqueued[holder]

        def blame(holder: MemoryHolder) -> float:
            if isinstance(holder, Connection):
                # Time counts too, so that a client that has just asked for a large answer is not
                # dropped in place of one that has long been sitting on a smaller one.
                return held_bytes(holder) * (1 + holder.behind_s)
            # Any other holder fetches its data again after it is dropped. If the largest were the
            # one to go, several large ones could keep each other from ever finishing.
            return 0 if holder is largest else held_bytes(holder)

        while len(unqueued) > 1:
            largest = max(unqueued, key=held_bytes)
            total = self.queued_memory.size + sum(unqueued.values())
            if total <= min(held_bytes(largest) + MAX_HELD_BYTES, _MAX_TOTAL_BYTES):
                return
            worst = max(unqueued, key=blame)
            del unqueued[worst]
            worst.abort("the clients hold too much memory, and this one holds much of it")
