"""A logged-in, non-blocking connection to the gateway or to a bridge.

The generator uses no event loop, because a loop's timers have steps of a millisecond, which would
be most of the latency that is being measured.
"""

import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Sequence
from typing import Final, Protocol, TypeVar

from bursa_loadtest.load.codecs.interface import LoadCodec
from bursa_loadtest.load.plan import LoadError, LoadTarget
from bursa_protocol import soup

TIMEOUT_S: Final = 30
_CHUNK_BYTES: Final = 1 << 18
_NOT_READY: Final = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class _HasDescriptor(Protocol):
    def fileno(self) -> int: ...


_Other = TypeVar("_Other", bound=_HasDescriptor)


class LoadConnection:
    """One user's socket. Creating it connects and logs in, or raises LoadError."""

    def __init__(self, target: LoadTarget, user: str, codec: LoadCodec) -> None:
        self.user = user
        self._codec = codec
        self.ended = False
        self.unsent: deque[memoryview] = deque()
        self._last_sent_s = time.monotonic()
        try:
            self.socket = socket.create_connection(target.gateway, TIMEOUT_S)
        except OSError as error:
            raise LoadError(
                f"cannot connect to {target.gateway}: {error.strerror or error}"
            ) from None
        try:
            self._log_in(target)
        except BaseException:
            self.socket.close()
            raise

    def _log_in(self, target: LoadTarget) -> None:
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if target.tls_ca is not None:
            try:
                context = ssl.create_default_context(cafile=target.tls_ca)
            except OSError as error:
                raise LoadError(f"--tls-ca {target.tls_ca}: {error.strerror}") from None
            self.socket = context.wrap_socket(self.socket, server_hostname=target.gateway.host)
        self._codec.log_in(self.socket, str(target.gateway), target.passwords[self.user])
        self.socket.setblocking(False)

    def fileno(self) -> int:
        return self.socket.fileno()

    def send(self, data: bytes) -> None:
        """Sends as much of `data` as the socket accepts, and queues the rest for `flush`."""
        if data:
            self._last_sent_s = time.monotonic()
            self.unsent.append(memoryview(data))
            self.flush()

    def keep_alive(self) -> None:
        if time.monotonic() - self._last_sent_s >= soup.HEARTBEAT_S:
            self.send(self._codec.heartbeat())

    def flush(self) -> None:
        while self.unsent:
            try:
                sent = self.socket.send(self.unsent[0][:_CHUNK_BYTES])
            except _NOT_READY:
                return
            self.unsent[0] = self.unsent[0][sent:]
            if not self.unsent[0]:
                self.unsent.popleft()

    def receive(self) -> bytes:
        """Returns the bytes that have arrived, if any. Sets `ended` if the server has closed."""
        try:
            data = self.socket.recv(_CHUNK_BYTES)
        except _NOT_READY:
            return b""
        self.ended = not data
        return data

    def close(self) -> None:
        self.socket.close()


def wait_readable(
    connections: Sequence[LoadConnection], timeout_s: float, others: Sequence[_Other] = ()
) -> list[LoadConnection | _Other]:
    """Waits for activity, flushes queued data, and returns whatever can be read."""
    sources: list[LoadConnection | _Other] = [*others, *connections]
    readable, writable, _ = select.select(
        sources, [connection for connection in connections if connection.unsent], [], timeout_s
    )
    for connection in writable:
        connection.flush()
    return readable
