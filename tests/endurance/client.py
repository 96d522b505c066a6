"""A minimal client that keeps the book at a steady size, and checks every answer."""

import asyncio
from contextlib import asynccontextmanager

from bursa_protocol import (
    Accepted,
    Address,
    Cancel,
    Cancelled,
    Duplicate,
    Filled,
    NewOrder,
    Rejected,
    Side,
    decode_report,
    soup,
)
from bursa_protocol.codec import encode
from tests.support.constants import TEL

_WINDOW = 1000
_SILENCE_S = 60
_ANSWERS = (Accepted, Cancelled, Rejected)


class EnduranceClient:
    """Sends an endless, repeatable series of requests.

    Odd ids enter an order, and one order in ten crosses the spread. Even ids cancel the order that
    was entered `depth` orders earlier. With `recording`, the client keeps the bytes of every
    report.
    """

    def __init__(self, sandbox, user, depth, recording=False):
        self.user = user
        self.answered = 0
        self.duplicates = 0
        self.received = bytearray() if recording else None
        # What is left of each order that was accepted and has not ended.
        self.orders = {}
        self._sandbox = sandbox
        self._depth = depth
        self._sequence = 1
        self._sent = 0
        self._rest = b""

    @asynccontextmanager
    async def logged_in(self):
        """Logs in. A recording client first replays its whole stream and compares the bytes."""
        self._reader, self._writer = await asyncio.open_connection(
            *Address.parse(self._sandbox.gateway), limit=1 << 20
        )
        try:
            sequence = self._sequence if self.received is None else 1
            password = self._sandbox.passwords[self.user]
            self._writer.write(soup.login_packet(soup.Login(self.user, password, "", sequence)))
            async with asyncio.timeout(_SILENCE_S):
                accepted = await self._reader.readexactly(33)
                assert soup.parse_accepted(accepted[3:])[1] == sequence, "the stream is shorter"
                if self.received:
                    replayed = await self._reader.readexactly(len(self.received))
                    assert replayed == self.received, f"{self.user}'s replayed stream differs"
            # Every unanswered request is sent again, although it may have been executed.
            self._sent = self.answered
            self._rest = b""
            yield
        finally:
            self._writer.transport.abort()

    async def trade(self, until):
        """Trades until request `until` is answered. Raises ConnectionError if the server stops."""
        while self.answered < until:
            last = min(self.answered + _WINDOW, until)
            if last > self._sent:
                self._writer.write(b"".join(map(self._packet, range(self._sent + 1, last + 1))))
                self._sent = last
            async with asyncio.timeout(_SILENCE_S):
                data = await self._reader.read(1 << 20)
            if not data:
                raise ConnectionResetError("the server hung up")
            packets, self._rest = soup.split(self._rest + data)
            for kind, payload in packets:
                if kind == soup.REPORT:
                    self._take(payload)

    def _packet(self, id):
        if id % 2 == 0:
            request = Cancel(id, TEL, id - 1 - 2 * self._depth if id > 2 * self._depth else id)
        else:
            mixed = id * 2654435761 >> 8
            ticks = mixed // 2 % 10 or -2
            side, sign = (Side.BUY, -1) if mixed % 2 else (Side.SELL, 1)
            request = NewOrder(id, TEL, side, 1 + id % 7, 400_000 + sign * ticks * 1000)
        return soup.packet(soup.REQUEST, encode(request))

    def _take(self, payload):
        self._sequence += 1
        if self.received is not None:
            self.received += soup.packet(soup.REPORT, payload)
        report = decode_report(payload)
        kind = type(report)
        if kind in _ANSWERS:
            self.answered += 1
            assert report.id == self.answered, f"request {self.answered} was answered by {report}"
        if kind is Accepted:
            self.orders[report.id] = report.qty
        elif kind is Filled and report.left:
            self.orders[report.order] = report.left
        elif kind is Filled or kind is Cancelled:
            del self.orders[report.order]
        elif kind is Duplicate:
            self.duplicates += 1

    async def check_orders(self):
        """The server must hold exactly the orders that its reports have left open."""
        async with self._sandbox.connect(self.user) as session:
            held = {order.order: order.left for order in await session.open_orders()}
        assert held == self.orders, f"{self.user}'s open orders differ from its reports"


async def finish(clients):
    """Gets an answer to every request that was ever sent, and then compares the open orders."""
    for client in clients:
        async with client.logged_in():
            # It stops at an odd id, so that the next request is a cancellation.
            await client.trade(until=(client.answered + _WINDOW) | 1)
    for client in clients:
        async with client.logged_in():
            # The cancellation causes no trade, and its answer comes after every fill.
            await client.trade(until=client.answered + 1)
        await client.check_orders()
