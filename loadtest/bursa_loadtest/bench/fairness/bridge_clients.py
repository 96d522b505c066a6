"""Raw clients of the bridges, which can misbehave in ways that a client library would not."""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from selectors import EVENT_READ, EVENT_WRITE, DefaultSelector
from typing import Final

from bursa_loadtest.load.codecs.websocket import upgrade_request
from bursa_loadtest.load.plan import LoadError
from bursa_protocol import Address

UPGRADE: Final = upgrade_request("localhost")
_TIMEOUT_S: Final = 120
# A crowd's clients come from this many addresses, on systems that have them.
_SOURCES: Final = 4
_SMALL_BUFFER_BYTES: Final = 4096


@dataclass
class _CrowdMember:
    unsent: bytes
    repeat: Callable[[], bytes] | None


class Crowd:
    """Many connections to one bridge, which one thread keeps busy."""

    def __init__(self, address: Address) -> None:
        self.received_bytes = 0
        self._address = address
        self._sources = count()
        self._sockets = ExitStack()
        self._selector = self._sockets.enter_context(DefaultSelector())

    def close(self) -> None:
        self._sockets.close()

    def connect(self, reads: bool = True) -> socket.socket:
        """Opens a connection from the next of the crowd's addresses. The caller must close it."""
        sock = socket.socket()
        sock.settimeout(_TIMEOUT_S)
        if not reads:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SMALL_BUFFER_BYTES)
        with suppress(OSError):
            sock.bind((f"127.0.0.{2 + next(self._sources) % _SOURCES}", 0))
        sock.connect(self._address)
        return sock

    def add(
        self, first: bytes, repeat: Callable[[], bytes] | None = None, reads: bool = True
    ) -> None:
        """Adds a client that sends `first`, and then whatever `repeat` returns, without end."""
        sock = self._sockets.enter_context(self.connect(reads))
        if first.startswith(UPGRADE):
            sock.sendall(UPGRADE)
            first = first.removeprefix(UPGRADE)
            sock.recv(1, socket.MSG_PEEK)
        sock.setblocking(False)
        events = EVENT_WRITE | (EVENT_READ if reads else 0)
        self._selector.register(sock, events, _CrowdMember(first, repeat))

    def run(self, seconds: float) -> None:
        """Sends and reads for a time. A client that the bridge drops takes no further part."""
        until_s = time.monotonic() + seconds
        while (left_s := until_s - time.monotonic()) > 0:
            for key, events in self._selector.select(left_s):
                assert isinstance(key.fileobj, socket.socket)
                try:
                    wanted = self._serve(key.fileobj, key.data, events, key.events)
                except OSError:
                    wanted = 0
                if wanted:
                    self._selector.modify(key.fileobj, wanted, key.data)
                else:
                    self._selector.unregister(key.fileobj)

    def expect(self, received_bytes: int) -> None:
        """Runs on until the bridge has sent this much. Raises LoadError if it refuses the load."""
        until_s = time.monotonic() + _TIMEOUT_S / 4
        while self.received_bytes < received_bytes and time.monotonic() < until_s:
            self.run(0.1)
        if self.received_bytes < received_bytes:
            raise LoadError(f"the load got {self.received_bytes:,} bytes, not {received_bytes:,}")

    def _serve(self, sock: socket.socket, member: _CrowdMember, ready: int, wanted: int) -> int:
        """Reads and writes once, and returns the events that the client still waits for."""
        if ready & EVENT_READ:
            if not (data := sock.recv(1 << 20)):
                return 0
            self.received_bytes += len(data)
        if ready & EVENT_WRITE:
            data = member.unsent or (member.repeat() if member.repeat else b"")
            if not data:
                return wanted & ~EVENT_WRITE
            member.unsent = data[sock.send(data) :]
        return wanted
