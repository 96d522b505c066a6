"""The client of the server's snapshot service.

The service sends a greeting on each new TCP connection. The client may then ask for a snapshot,
for the feed itself, or for past settlement prices.
"""

import asyncio
import datetime as dt
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Final

from bursa_client.errors import UnsupportedError
from bursa_protocol import (
    Address,
    Channel,
    ProtocolError,
    SettlementRecord,
    Unavailable,
    decode_update,
    mold,
)
from bursa_protocol.codec import decode_history
from bursa_protocol.message import format_utc_time

# How long a server may take to accept a connection, to greet it, or to open a stream.
ANSWER_TIMEOUT_S: Final = 10
_SILENCE_TIMEOUT_S: Final = 30
# Together these pauses last over a second, which is enough for the lowest rate limit that a server
# can have: one greeting per second.
_RETRY_PAUSES_S: Final = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64)


@dataclass(frozen=True)
class Snapshot:
    """Marks a fresh start among a subscriber's updates.

    The updates that follow rebuild the books of the series in `symbols`, and of their spreads, from
    nothing. A `Snapshot` is the first update, and another comes whenever a gap in the feed could
    not be repaired. The trades in such a gap are never delivered. `time` is the market's time in
    nanoseconds.
    """

    time: int
    symbols: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Snapshot(time={format_utc_time(self.time)}, symbols={self.symbols})"


class StreamRefusedError(ConnectionError):
    """The server is reachable, but it will not send the feed over TCP."""


class SnapshotClient:
    """One connection to the snapshot service, whose greeting was `channel`.

    `local_host` is the address of the interface that reaches the server. By default the subscriber
    listens for the feed on that interface.
    """

    def __init__(
        self,
        channel: Channel,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        timeout_s: float,
    ) -> None:
        self.channel = channel
        self.local_host: str = writer.get_extra_info("sockname")[0]
        self.server_host: str = writer.get_extra_info("peername")[0]
        self._reader = reader
        self._writer = writer
        self._timeout_s = timeout_s
        self._rest = b""

    async def snapshot(self) -> tuple[mold.Header, list[bytes]]:
        """Returns the position at which the feed continues, and a snapshot's messages."""
        self._writer.write(mold.SNAPSHOT_REQUEST)
        blocks = await self._read_answer()
        if not blocks or blocks[-1]:
            raise ConnectionError("the snapshot was cut short")
        return mold.parse_header(blocks[0]), blocks[1:-1]

    async def settlements(self, first: dt.date, last: dt.date) -> list[SettlementRecord]:
        """Returns the settlement prices of these days, with their corrections."""
        self._writer.write(mold.HISTORY_REQUEST + f"{first}{last}".replace("-", "").encode())
        blocks = await self._read_answer()
        if not blocks:
            raise UnsupportedError(
                "the server closed the connection; its release may have no settlement history"
            )
        records = []
        for message in decode_history([block for block in blocks if block]):
            if isinstance(message, Unavailable):
                raise ConnectionError(message.text)
            records.append(message)
        if blocks[-1]:
            raise ConnectionError("the answer was cut short")
        return records

    async def _read_answer(self) -> list[bytes]:
        """Returns the blocks up to and including an empty one, or up to the connection's end."""
        blocks: list[bytes] = []
        rest = b""
        with suppress(ConnectionResetError):
            while not blocks or blocks[-1]:
                async with asyncio.timeout(_SILENCE_TIMEOUT_S):
                    data = await self._reader.read(1 << 18)
                if not data:
                    break
                more, rest = mold.split(rest + data)
                blocks += more
        return blocks

    async def open_stream(self, session: str, sequence: int) -> tuple[str, int]:
        """Asks for the feed over TCP from a position, and returns the position at which it starts.

        The stream starts later than asked if the server no longer holds those messages. Raises
        StreamRefusedError if the server will not send it.
        """
        self._writer.write(mold.STREAM_REQUEST + mold.pack_header(session, sequence, 0))
        try:
            answer = await _read_block(self._reader, self._timeout_s)
        except asyncio.IncompleteReadError:
            raise StreamRefusedError(
                "the server closed the connection; its release may not have the feed over TCP"
            ) from None
        if not answer[:1].isascii() and isinstance(refusal := decode_update(answer), Unavailable):
            raise StreamRefusedError(refusal.text)
        return mold.parse_header(answer)[:2]

    async def datagrams(self, timeout_s: float) -> list[tuple[mold.Header, list[bytes]]]:
        """Waits for data from the stream, and returns the datagrams that it completes."""
        async with asyncio.timeout(timeout_s):
            data = await self._reader.read(1 << 16)
        if not data:
            raise ConnectionError("the server ended the stream")
        blocks, self._rest = mold.split(self._rest + data)
        return list(map(mold.parse_datagram, blocks))

    async def messages_before(self, session: str, end: int) -> AsyncIterator[bytes]:
        """Yields a session's messages before number `end`, as far back as the server has them."""
        position = await self.open_stream(session, 1)
        while position < (session, end):
            for header, messages in await self.datagrams(_SILENCE_TIMEOUT_S):
                if messages and header[:2] < (session, end):
                    position = header.end
                    for message in messages[: end - header.sequence]:
                        yield message
                elif messages or header[:2] <= position:
                    return


@asynccontextmanager
async def connect_to_service(
    address: Address, timeout_s: float = ANSWER_TIMEOUT_S
) -> AsyncIterator[SnapshotClient]:
    """Connects to the snapshot service, and reads its greeting.

    If the service answers that it is unavailable, this retries for a little over a second, and then
    raises ConnectionError.
    """
    pauses_s = iter(_RETRY_PAUSES_S)
    while True:
        async with _connection(address, timeout_s) as (greeting, reader, writer):
            if isinstance(greeting, Channel):
                yield SnapshotClient(greeting, reader, writer, timeout_s)
                return
        pause_s = next(pauses_s, None)
        if pause_s is None:
            raise ConnectionError(greeting.text)
        await asyncio.sleep(pause_s)


@asynccontextmanager
async def _connection(
    address: Address, timeout_s: float
) -> AsyncIterator[tuple[Channel | Unavailable, asyncio.StreamReader, asyncio.StreamWriter]]:
    async with asyncio.timeout(timeout_s):
        reader, writer = await asyncio.open_connection(*address, family=socket.AF_INET)
    try:
        try:
            greeting = decode_update(await _read_block(reader, timeout_s))
        except (asyncio.IncompleteReadError, TimeoutError):
            raise ConnectionError("no greeting came; is it the feed's port?") from None
        if not isinstance(greeting, Channel | Unavailable):
            raise ProtocolError("the peer is not a snapshot service")
        yield greeting, reader, writer
    finally:
        writer.transport.abort()


async def _read_block(reader: asyncio.StreamReader, timeout_s: float) -> bytes:
    async with asyncio.timeout(timeout_s):
        return await reader.readexactly(int.from_bytes(await reader.readexactly(2), "big"))
