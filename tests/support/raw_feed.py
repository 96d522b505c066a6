"""Reads the market data feed from plain sockets, without the client library."""

import asyncio

from bursa_protocol import Address, decode_update
from tests.support.waiting import TIMEOUT_S

# A venue's monotonic clock stands still, so rate limits never refill. These settings lift them.
UNLIMITED = """
feed.max_snapshots_per_second = 100000
feed.max_retransmissions_per_second = 1000000
"""


async def receive(sock):
    async with asyncio.timeout(TIMEOUT_S):
        return await asyncio.get_running_loop().sock_recv(sock, 65536)


async def next_non_heartbeat(sock):
    """Returns the next datagram that is not a heartbeat."""
    while (data := await receive(sock))[18:20] == b"\0\0":
        pass
    return data


async def greeting(venue, source="127.0.0.1"):
    """Connects to the feed's TCP service, and returns its first message, a reader and a writer."""
    address = Address.parse(venue.feed)
    reader, writer = await asyncio.open_connection(*address, local_addr=(source, 0))
    size = int.from_bytes(await reader.readexactly(2), "big")
    return decode_update(await reader.readexactly(size)), reader, writer
