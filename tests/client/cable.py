"""A TCP proxy in front of a server's gateway, which a test can unplug."""

import asyncio
import contextlib

from bursa_client import connect
from bursa_protocol import Address
from tests.gateway.venue import PASSWORD


class Cable:
    """The proxy. While `swallows` is set, the client's data is lost but the connection stays up."""

    def __init__(self, gateway):
        self.plugged = True
        self.swallows = False
        self._gateway = Address.parse(gateway)
        self._writers = []

    async def __aenter__(self):
        self._listener = await asyncio.start_server(self._relay, "127.0.0.1", 0)
        return self

    async def __aexit__(self, *exc_info):
        self._listener.close()
        self.cut()

    def connect(self, user="alice", password=PASSWORD, **options):
        port = self._listener.sockets[0].getsockname()[1]
        return connect(f"127.0.0.1:{port}", user, password, **options)

    def cut(self):
        self.swallows = False
        while self._writers:
            self._writers.pop().transport.abort()

    async def unplug(self, session):
        self.plugged = False
        self.cut()
        await session.wait_for(lambda: not session.connected)

    async def _relay(self, reader, writer):
        self._writers.append(writer)
        if not self.plugged:
            self.cut()
            return
        far_reader, far_writer = await asyncio.open_connection(*self._gateway)
        self._writers.append(far_writer)
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.gather(
                self._copy(reader, far_writer, lambda: self.swallows),
                self._copy(far_reader, writer, lambda: False),
            )

    async def _copy(self, reader, writer, loses):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while (data := await reader.read(1 << 16)) and not writer.is_closing():
                if not loses():
                    writer.write(data)
