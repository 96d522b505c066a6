"""A conversation with the snapshot service: a greeting, then a snapshot or the feed itself."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Final

from bursa_protocol import Address, Channel, ProtocolError, Unavailable, decode_update, mold
from bursa_protocol.message import format_utc_time

_GREETING_TIMEOUT_S: Final = 2
_SILENCE_TIMEOUT_S: Final = 30
# Together they outlast the lowest rate that a server can be set to, one greeting a second.
_PAUSES_S: Final = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64)


@dataclass(frozen=True)
class Snapshot:
    """Marks a fresh start: the updates that follow build up the books of `symbols` from nothing.

    It comes first, and again whenever a gap could not be repaired. Trades in that gap are not seen.
    The books of their spreads are built up with them.
    """

    time: int
    symbols: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Snapshot(time={format_utc_time(self.time)}, symbols={self.symbols})"


class RefusedError(ConnectionError):
    """The server is there, and will not send the feed over TCP."""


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
        self._rest = b""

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

    async def open_stream(self, session: str, sequence: int) -> tuple[str, int]:
        """Asks for the feed from there. It begins later if the server no longer holds that."""
        self._writer.write(mold.STREAM_REQUEST + mold.pack_header(session, sequence, 0))
        try:
            answer = await _block(self._reader)
        except asyncio.IncompleteReadError:
            raise RefusedError(
                "the server hung up when asked, as a release without the feed over TCP does"
            ) from None
        if not answer[:1].isascii() and isinstance(refusal := decode_update(answer), Unavailable):
            raise RefusedError(refusal.text)
        return mold.parse_header(answer)[:2]

    async def datagrams(self, patience_s: float) -> list[tuple[mold.Header, list[bytes]]]:
        """Those that the stream has brought since the last call."""
        async with asyncio.timeout(patience_s):
            data = await self._reader.read(1 << 16)
        if not data:
            raise ConnectionError("the server ended the stream")
        blocks, self._rest = mold.split(self._rest + data)
        return list(map(mold.parse_datagram, blocks))

    async def leading_to(self, session: str, end: int) -> AsyncIterator[bytes]:
        """The session's messages before number `end`, from the oldest that the server holds."""
        place = await self.open_stream(session, 1)
        while place < (session, end):
            for header, messages in await self.datagrams(_SILENCE_TIMEOUT_S):
                if messages and header[:2] < (session, end):
                    place = header.end
                    for message in messages[: end - header.sequence]:
                        yield message
                elif messages or header[:2] <= place:
                    return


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
            greeting = decode_update(await _block(reader))
        except (asyncio.IncompleteReadError, TimeoutError):
            raise ConnectionError("no greeting came; is it the feed's port?") from None
        if not isinstance(greeting, Channel | Unavailable):
            raise ProtocolError("the peer is not a snapshot service")
        yield greeting, reader, writer
    finally:
        writer.transport.abort()


async def _block(reader: asyncio.StreamReader) -> bytes:
    async with asyncio.timeout(_GREETING_TIMEOUT_S):
        return await reader.readexactly(int.from_bytes(await reader.readexactly(2), "big"))
