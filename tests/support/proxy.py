"""A TCP proxy that delays, loses or cuts the traffic between a client and a server."""

import asyncio
from contextlib import closing, suppress

from bursa_protocol import Address


class TcpProxy:
    """Forwards the connections that it accepts at `address` to a target.

    Clearing the event `requests` or `replies` delays that direction until `release` is called.
    While `drops_requests` is set, the client's data is lost but the connection stays up. While
    `accepting` is not set, each new connection is cut at once.
    """

    def __init__(self, target):
        self.requests, self.replies = asyncio.Event(), asyncio.Event()
        self.drops_requests = False
        self.accepting = True
        self._target = Address.parse(target)
        self._writers = []
        self._tasks = []
        self.release()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.address = str(Address(*self._server.sockets[0].getsockname()))
        return self

    async def __aexit__(self, *exc_info):
        self._server.close()
        self.cut()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def release(self):
        self.requests.set()
        self.replies.set()

    def cut(self):
        """Aborts every connection. Requests on later connections are not dropped."""
        self.drops_requests = False
        while self._writers:
            self._writers.pop().transport.abort()

    async def drained(self):
        """Waits until every connection has ended and the delayed data has been forwarded."""
        await asyncio.gather(*self._tasks)

    async def _accept(self, reader, writer):
        self._writers.append(writer)
        if not self.accepting:
            self.cut()
            return
        target_reader, target_writer = await asyncio.open_connection(*self._target)
        self._writers.append(target_writer)
        self._tasks += [
            asyncio.create_task(self._forward(reader, target_writer, self.requests)),
            asyncio.create_task(self._forward(target_reader, writer, self.replies)),
        ]

    async def _forward(self, reader, writer, gate):
        # uvloop raises RuntimeError for a write to a closed connection.
        with closing(writer), suppress(OSError, RuntimeError):
            while data := await reader.read(1 << 16):
                await gate.wait()
                if not (gate is self.requests and self.drops_requests):
                    writer.write(data)
