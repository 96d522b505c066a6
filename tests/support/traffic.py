"""Seeded order flow, a faulty network, and the comparison of books."""

import asyncio
import random
from decimal import Decimal

from bursa_client.marketdata import sockets
from bursa_protocol import Side
from tests.support.constants import TEL
from tests.support.raw_client import buy
from tests.support.waiting import TIMEOUT_S


async def trade(traders, requests, seed=1, symbol=TEL, burst=50):
    """Sends random orders, including icebergs, and amends and cancels some of them."""
    rng = random.Random(seed)
    placed = {trader: [] for trader in traders}
    for count in range(1, requests + 1):
        trader = rng.choice(traders)
        orders = placed[trader]
        side = rng.choice(["buy", "sell"])
        price = Decimal(400 + rng.randint(-8, 1) * (1 if side == "buy" else -1)) / 10
        draw = rng.random()
        if draw < 0.5 or not orders:
            display = rng.choice([None, None, None, 2])
            orders.append(trader.order(symbol, side, rng.randint(1, 9), price, display=display).id)
        elif draw < 0.6:
            trader.amend(symbol, rng.choice(orders), qty=rng.randint(1, 9))
        else:
            trader.cancel(symbol, orders.pop(rng.randrange(len(orders))))
        if count % burst == 0 or count == requests:
            for each in traders:
                await each.drain()


def queue_of(book):
    """Returns the orders of a subscriber's book, in queue order."""
    return [
        (str(side), order.price, order.qty, order.ref)
        for side in (Side.BUY, Side.SELL)
        for order in book.orders(side)
    ]


def queue_in(view):
    """Does the same as `queue_of` for the operator's view of a book."""
    return [(row["side"], Decimal(row["price"]), row["shown"], row["ref"]) for row in view]


class LossyNetwork:
    """Loses, duplicates and delays the datagrams that subscribers receive, retransmissions too."""

    def __init__(self, monkeypatch, loss=0.0, duplication=0.0, delay=0.0):
        self.loss, self.duplication, self.delay = loss, duplication, delay
        # A datagram is dropped if this function returns true for it.
        self.drops = lambda data: False
        self.seen = self.dropped = 0
        self._rng = random.Random(7)
        self._late = []
        listen = sockets.listen

        def listen_badly(address, interface, receiver):
            return listen(address, interface, lambda *datagram: self._carry(receiver, *datagram))

        monkeypatch.setattr(sockets, "listen", listen_badly)

    def _carry(self, receiver, data, source):
        self.seen += 1
        draw = self._rng.random
        if draw() < self.loss or self.drops(data):
            self.dropped += 1
            return
        for _ in range(1 + (draw() < self.duplication)):
            if draw() < self.delay:
                self._late.append((receiver, data, source))
            else:
                receiver(data, source)
        if self._late and draw() < self.delay:
            receiver, *datagram = self._late.pop(self._rng.randrange(len(self._late)))
            receiver(*datagram)


async def cross(sandbox, qty, price):
    """Makes one trade, in which the buyer is the aggressor."""
    async with sandbox.connect("demo1") as buyer, sandbox.connect("demo2") as seller:
        await seller.sell(TEL, qty, price)
        await buyer.buy(TEL, qty, price)


async def place(venue, count):
    """Enters `count` buy orders as Alice, and waits until they are accepted."""
    raw = await venue.log_in()
    raw.send(*(buy(id) for id in range(1, count + 1)))
    await raw.payloads(count)


async def assert_catches_up(feed, venue):
    """Waits until the book equals the server's, without the help that `sync` would give."""
    expected = queue_in(await venue.view(f"book/{TEL}"))
    assert expected
    async with asyncio.timeout(TIMEOUT_S):
        await feed.wait_for(lambda: not feed.stale and queue_of(feed.books[TEL]) == expected)
