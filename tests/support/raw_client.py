"""An asyncio client for tests of the gateway, which sends any bytes and reads single packets."""

import asyncio

import msgspec

from bursa_protocol import decode_report, encode, soup
from tests.support.constants import TEL
from tests.support.waiting import TIMEOUT_S


class RawClient:
    """A minimal client that only knows SoupBinTCP's framing."""

    def __init__(self, reader, writer):
        self.reader = reader
        self.writer = writer
        self.write = writer.write
        self.abort = writer.transport.abort

    def send(self, *requests):
        self.write(b"".join(map(request_packet, requests)))

    async def packet(self):
        """Returns the next packet's type and payload, or None if the connection has closed."""
        try:
            async with asyncio.timeout(TIMEOUT_S):
                size = int.from_bytes(await self.reader.readexactly(2), "big")
                body = await self.reader.readexactly(size)
        except (asyncio.IncompleteReadError, ConnectionResetError):
            return None
        return body[:1], body[1:]

    async def payloads(self, count):
        found = []
        while len(found) < count:
            kind, payload = await self.packet()
            assert kind in (b"S", b"H"), (kind, payload)
            if kind == b"S":
                found.append(payload)
        return found

    async def reports(self, count):
        return [decode_report(payload) for payload in await self.payloads(count)]

    async def request(self, request):
        """Sends a request and returns the next report."""
        self.send(request)
        return (await self.reports(1))[0]

    async def read_until_closed(self):
        """Returns every remaining packet except heartbeats, once the server has closed."""
        async with asyncio.timeout(TIMEOUT_S):
            packets, left_over = soup.split(await self.reader.read())
        assert not left_over
        return [(bytes([kind]), payload) for kind, payload in packets if kind != ord("H")]


def request_packet(request):
    """Returns the packet for a request, or for a list of raw fields."""
    is_list = isinstance(request, list)
    return soup.packet(soup.REQUEST, (msgspec.msgpack.encode if is_list else encode)(request))


def buy(id, price=400_000, qty=1, symbol=TEL):
    """Returns the raw fields of a limit order to buy. The price is in price units."""
    return [1, id, symbol, 1, qty, price]


def sell(id, price=400_000, qty=1, symbol=TEL):
    return [1, id, symbol, 2, qty, price]
