"""A conversation with the snapshot service."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final

from bursa_protocol import Address, Channel, ProtocolError, Unavailable, decode_update, mold

_GREETING_TIMEOUT_S: Final = 2
_SILENCE_TIMEOUT_S: Final = 30
# Together they outlast the lowest rate that a server can be set to, one greeting a second.
_PAUSES_S: Final = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64)


class Service:
    """`local_host` is the interface that reaches the server, and so the one to listen on."""

    def __init__(
        self, channel: Channel, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.channel = channel
        self.local_host: str = writer.get_extra_info("sockname")[0]
        self.server_host: str = writer.get_extra_info("peername")[0]
        self._reader = reader
        self._writer = writer

    async def snapshot(self) -> tuple[mold.Header, list[bytes]]:
        """Where the feed goes on from, and the messages that lead up to there."""
        self._writer.write(mold.SNAPSHOT_REQUEST)
        messages: list[bytes] = []
        rest = b""
        while not messages or messages[-1]:
            async with asyncio.timeout(_SILENCE_TIMEOUT_S):
                data = await self._reader.read(1 << 18)
            if not data:
                raise ConnectionError("the snapshot was cut short")
            more, rest = mold.split(rest + data)
            messages += more
        return mold.parse_header(messages[0]), messages[1:-1]


@asynccontextmanager
async def greet(address: Address) -> AsyncIterator[Service]:
    """If it is turned away, it tries again for a little over a second."""
    pauses_s = iter(_PAUSES_S)
    while True:
        async with _connection(address) as (greeting, reader, writer):
            if isinstance(greeting, Channel):
                yield Service(greeting, reader, writer)
                return
        pause_s = next(pauses_s, None)
        if pause_s is None:
            raise ConnectionError(greeting.text)
        await asyncio.sleep(pause_s)


@asynccontextmanager
async def _connection(
    address: Address,
) -> AsyncIterator[tuple[Channel | Unavailable, asyncio.StreamReader, asyncio.StreamWriter]]:
    async with asyncio.timeout(_GREETING_TIMEOUT_S):
        reader, writer = await asyncio.open_connection(*address, family=socket.AF_INET)
    try:
        try:
            async with asyncio.timeout(_GREETING_TIMEOUT_S):
                size = int.from_bytes(await reader.readexactly(2), "big")
                greeting = decode_update(await reader.readexactly(size))
        except (asyncio.IncompleteReadError, TimeoutError):
            raise ConnectionError("no greeting came; is it the feed's port?") from None
        if not isinstance(greeting, Channel | Unavailable):
            raise ProtocolError("the peer is not a snapshot service")
        yield greeting, reader, writer
    finally:
        writer.transport.abort()
