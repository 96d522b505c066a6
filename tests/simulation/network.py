"""In-memory TCP, on which bytes arrive in order but late and in arbitrary pieces."""

import asyncio
import errno
from collections import deque
from types import SimpleNamespace

from bursa_net.streams import StreamConnection

FEED_PORT = 2
_EOF = object()
_RESET = object()


class Network:
    """Connects clients to the server. `watch(host)` returns a tap that sees a client's traffic."""

    def __init__(self, random, watch):
        self.random = random
        self.connections = []
        self._watch = watch
        self._factories = {}

    def listen(self, factory):
        """Listens on the feed's port if `factory`'s connections use streams, and else on port 1."""
        port = FEED_PORT if isinstance(factory(), StreamConnection) else 1
        self._factories[port] = factory
        return SimpleNamespace(close=lambda: self._factories.pop(port, None))

    async def connect(self, factory, host, port):
        await asyncio.sleep(self.random.uniform(0, 0.005))
        if port not in self._factories:
            raise ConnectionRefusedError(errno.ECONNREFUSED, "refused")
        server = SocketEnd(self, self._factories[port](), host)
        client = SocketEnd(self, factory(), host, self._watch(host))
        server.peer, client.peer = client, server
        self.connections = [pair for pair in self.connections if not all(e.lost for e in pair)]
        self.connections.append((client, server))
        server.protocol.connection_made(server)
        client.protocol.connection_made(client)
        return client, client.protocol

    def break_one(self):
        """Breaks a random connection. Each end notices at once, later, or only by a timeout."""
        if self.connections:
            for end in self.random.choice(self.connections):
                end.sever(self.random.choice((0, 0, 0.01, 0.5, None)))

    def server_died(self, abruptly):
        """Cuts the server off. What it has already written may still arrive, but nothing later."""
        self._factories.clear()
        for client, server in self.connections:
            server.lost = server.severed = True
            if abruptly:
                client.sever(self.random.uniform(0, 1))
            else:
                client.enqueue(_RESET)


class SocketEnd(asyncio.Transport):
    def __init__(self, network, protocol, host, tap=None):
        super().__init__({"peername": (host, 1), "sockname": (host, 1)})
        self.protocol = protocol
        self.peer = None
        self.lost = False
        self.severed = False
        self._loop = asyncio.get_running_loop()
        self._random = network.random
        self._tap = tap
        self._latency_s = self._random.choice((0.0005, 0.005, 0.03))
        # A small window makes the server fall back on the stored stream.
        self._window_bytes = self._random.choice((200, 1 << 20))
        self._inbound = deque()
        self._inbound_bytes = 0
        self._scheduled = False
        self._reading = True
        self._stalled = False
        self._closing = False

    def write(self, data):
        if self._closing or self.severed:
            return
        self.peer.enqueue(self._tap.sent(data) if self._tap else data)
        if (
            not self._tap
            and not self._stalled
            and self.get_write_buffer_size() > self._window_bytes
        ):
            self._stalled = True
            self.protocol.pause_writing()

    def enqueue(self, item):
        if not self.severed:
            self._inbound.append(item)
            self._inbound_bytes += len(item) if isinstance(item, bytes) else 0
            self._schedule()

    def sever(self, notice_s):
        """Breaks this end. Only some of the data that is on its way here still arrives."""
        for _ in range(self._random.randint(0, len(self._inbound))):
            self._inbound.pop()
        self.severed = True
        if notice_s is not None:
            self._loop.call_later(notice_s, self._lose, ConnectionResetError("reset"))

    def _schedule(self):
        if self._inbound and self._reading and not self._scheduled and not self.lost:
            self._scheduled = True
            self._loop.call_later(self._random.uniform(0, self._latency_s), self._deliver)

    def _deliver(self):
        self._scheduled = False
        if self._closing or self.lost or not self._reading or not self._inbound:
            return
        item = self._inbound.popleft()
        if item is _RESET:
            self._lose(ConnectionResetError("reset"))
        elif item is _EOF:
            if not self.protocol.eof_received():
                self.close()
        else:
            self._receive(item)
        self._schedule()

    def _receive(self, data):
        while self._inbound and isinstance(self._inbound[0], bytes):
            data += self._inbound.popleft()
        if self._random.random() < 0.2 and len(data) > 1:
            cut = self._random.randrange(1, len(data))
            self._inbound.appendleft(data[cut:])
            data = data[:cut]
        self._inbound_bytes -= len(data)
        if self._tap:
            self._tap.received(data)
        self.protocol.data_received(data)
        peer = self.peer
        if peer._stalled and not self._inbound_bytes and not peer.lost:
            peer._stalled = False
            peer.protocol.resume_writing()

    def _lose(self, error):
        self._closing = True
        if not self.lost:
            self.lost = True
            self.protocol.connection_lost(error)

    def _end(self, last):
        if not self._closing:
            if not self.severed:
                self.peer.enqueue(last)
            self._closing = True
            self._loop.call_soon(self._lose, None)

    def close(self):
        self._end(_EOF)

    def abort(self):
        self._end(_RESET)

    def write_eof(self):
        if not self.severed:
            self.peer.enqueue(_EOF)

    def can_write_eof(self):
        return True

    def is_closing(self):
        return self._closing

    def pause_reading(self):
        self._reading = False

    def resume_reading(self):
        self._reading = True
        self._schedule()

    def set_write_buffer_limits(self, high=None, low=None):
        pass

    def get_write_buffer_size(self):
        return self.peer._inbound_bytes
