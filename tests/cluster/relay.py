"""A TCP relay in front of a NATS node, which can hold back either direction."""

import asyncio
from contextlib import closing, suppress

from bursa_protocol import Address


class Relay:
    def __init__(self, target):
        self.requests, self.replies = asyncio.Event(), asyncio.Event()
        self._target = Address.parse(target)
        self._pumps = set()
        self.release()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.address = str(Address(*self._server.sockets[0].getsockname()))
        return self

    async def __aexit__(self, *exc_info):
        self._server.close()
        for pump in self._pumps:
            pump.cancel()
        await asyncio.gather(*self._pumps, return_exceptions=True)

    def release(self):
        self.requests.set()
        self.replies.set()

    async def drained(self):
        """Waits until every connection has ended and the delayed data has been forwarded."""
        await asyncio.gather(*self._pumps)

    async def _accept(self, reader, writer):
        node_reader, node_writer = await asyncio.open_connection(*self._target)
        self._pumps.add(asyncio.create_task(self._pump(reader, node_writer, self.requests)))
        self._pumps.add(asyncio.create_task(self._pump(node_reader, writer, self.replies)))

    async def _pump(self, reader, writer, gate):
        with closing(writer), suppress(OSError, RuntimeError):
            while data := await reader.read(1 << 16):
                await gate.wait()
                writer.write(data)
