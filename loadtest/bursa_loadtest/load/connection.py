"""A logged-in socket that never blocks.

The generator does without an event loop: its timers have steps of a millisecond, which would be
most of the latency that is being measured.
"""

import select
import socket
import ssl
import time
from collections import deque
from collections.abc import Sequence
from typing import Final

from bursa_loadtest.load.plan import LoadError, Target
from bursa_protocol import soup
from bursa_protocol.deframer import Deframer

SILENCE_S: Final = 30
_CHUNK_BYTES: Final = 1 << 18
_NOT_READY: Final = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class LoadConnection:
    def __init__(self, target: Target, user: str) -> None:
        self.user = user
        self.ended = False
        self.unsent: deque[memoryview] = deque()
        self._said_s = time.monotonic()
        try:
            self.socket = socket.create_connection(target.gateway, SILENCE_S)
        except OSError as error:
            raise LoadError(f"cannot connect to {target.gateway}: {error.strerror}") from None
        try:
            self._log_in(target)
        except BaseException:
            self.socket.close()
            raise

    def _log_in(self, target: Target) -> None:
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if target.tls_ca is not None:
            try:
                context = ssl.create_default_context(cafile=target.tls_ca)
            except OSError as error:
                raise LoadError(f"--tls-ca {target.tls_ca}: {error.strerror}") from None
            self.socket = context.wrap_socket(self.socket, server_hostname=target.gateway.host)
        self.socket.sendall(soup.login_packet(soup.Login(self.user, target.passwords[self.user])))
        # A byte at a time, since what follows the answer is the trader's to read.
        answer = Deframer()
        while not answer.has_packet():
            if not (byte := self.socket.recv(1)):
                raise LoadError(f"the server hung up on the login of {self.user}")
            answer.feed(byte)
        if answer.take()[0] != soup.ACCEPTED:
            raise LoadError(f"the login of {self.user} was refused")
        self.socket.setblocking(False)

    def fileno(self) -> int:
        return self.socket.fileno()

    def send(self, data: bytes) -> None:
        self._said_s = time.monotonic()
        self.unsent.append(memoryview(data))
        self.flush()

    def keep_alive(self) -> None:
        if time.monotonic() - self._said_s >= soup.HEARTBEAT_S:
            self.send(soup.packet(soup.CLIENT_HEARTBEAT))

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
        """What has arrived, if anything. `ended` tells when nothing more will."""
        try:
            data = self.socket.recv(_CHUNK_BYTES)
        except _NOT_READY:
            return b""
        self.ended = not data
        return data

    def close(self) -> None:
        self.socket.close()


def wait(lines: Sequence[LoadConnection], timeout_s: float) -> list[LoadConnection]:
    """Sends what can be sent, and returns the lines that have something to receive."""
    readable, writable, _ = select.select(
        lines, [line for line in lines if line.unsent], [], timeout_s
    )
    for line in writable:
        line.flush()
    return readable
