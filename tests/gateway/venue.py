"""A real server that runs in the test's event loop, with real sockets and manual clocks."""

import asyncio
import contextlib
import socket

import msgspec

from bursa_client import connect, subscribe
from bursa_client.admin import Admin
from bursa_protocol import Address, decode_report, encode, soup
from bursa_server.config import loader
from bursa_server.config.passwords import hash_password
from bursa_server.runtime.clock import SimulatedClock, parse_time
from bursa_server.server import Server
from bursa_sim.config_merge import merge_config

TEL = "TEL08JUN"
SEP = "TEL08SEP"
TODAY = "20080414"
TOMORROW = "20080415"
PASSWORD = "s3cret"
HASH = hash_password(PASSWORD, cost=1)
PATIENCE_S = 30

_CONFIG = """
[gateway]
listen = "127.0.0.1:0"
[feed]
listen = "127.0.0.1:0"
destination = "239.255.71.1:0"
[admin]
listen = "127.0.0.1:0"
[journal]
durability = "os"
[market]
standard_products = ["TEL"]
"""
_MEMBER = """
[accounts.{name}s]
type = "{type}"
[users.{name}]
accounts = ["{name}s"]
password_hash = "{hash}"
max_requests_per_second = 0
"""
MEMBERS = {"alice": "client", "bob": "client", "carol": "house", "dave": "insider"}


class HandClock(SimulatedClock):
    seconds = 0.0

    def steady_s(self):
        return self.seconds


class Venue:
    """Users alice, bob, carol and dave own the accounts alices, bobs, carols and daves."""

    def __init__(self, directory, settings=""):
        members = "".join(_MEMBER.format(name=n, type=t, hash=HASH) for n, t in MEMBERS.items())
        self.directory = directory
        self.settings = merge_config(_CONFIG + members, settings)
        self.clock = HandClock(parse_time("2008-04-14T11:00"), speed=0)
        self._admin = Admin(directory)
        self._raws = []
        self._task = None

    async def start(self):
        """Starts the server. A restart uses the same ports as the first start."""
        self.directory.mkdir(exist_ok=True)
        is_new = not (self.directory / "exchange.toml").exists()
        (self.directory / "exchange.toml").write_text(self.settings)
        self.server = Server(self.directory, loader.load(self.directory), self.clock)
        self._task = asyncio.create_task(self.server.run())
        ready = asyncio.create_task(self.server.ready.wait())
        await asyncio.wait([self._task, ready], return_when=asyncio.FIRST_COMPLETED)
        if self._task.done():
            ready.cancel()
            self._task.result()
        found = self.server.endpoints
        self.gateway, self.feed = found["gateway"], found["feed"]
        self.destination = Address.parse(found["destination"])
        self.settings = merge_config(
            self.settings,
            f'gateway.listen = "{self.gateway}"\nfeed.listen = "{self.feed}"\n'
            f'feed.destination = "{self.destination}"',
        )
        if is_new:
            await self.send(*({"do": "reference", "symbol": s, "price": "40"} for s in (TEL, SEP)))
        return self

    async def stop(self):
        self.server.stopping.set()
        await self._task

    async def crash(self):
        """Stops the server without notifying its clients or taking a snapshot."""
        self._task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._task
        # The loop needs a few iterations to free the ports of closed transports.
        for _ in range(3):
            await asyncio.sleep(0)

    async def close(self):
        for raw in self._raws:
            raw.abort()
        if self._task is not None and not self._task.done():
            await self.crash()

    def elapse(self, seconds):
        """Advances the monotonic clock, with a sweep every second so that no pause is detected."""
        while seconds > 0:
            self.clock.seconds += min(seconds, 1)
            self.server.gateway.sweep()
            seconds -= 1

    async def send(self, *actions):
        await asyncio.to_thread(self._admin.send, *actions)

    async def view(self, name):
        return await asyncio.to_thread(self._admin.get, name)

    async def go_to(self, when):
        await asyncio.to_thread(self._admin.move_clock, when)

    def connect(self, user="alice", **options):
        return connect(self.gateway, user, PASSWORD, **options)

    def subscribe(self, **options):
        return subscribe(self.feed, **options)

    async def dial(self, source="127.0.0.1", receive_bytes=None, **options):
        """Opens a TCP connection to the gateway and sends nothing."""
        sock = socket.socket()
        if receive_bytes:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_bytes)
        sock.bind((source, 0))
        sock.connect(Address.parse(self.gateway))
        self._raws.append(Raw(*await asyncio.open_connection(sock=sock, **options)))
        return self._raws[-1]

    async def send_login(self, user="alice", password=PASSWORD, session="", sequence=0, **options):
        """Connects and sends a login, without reading the answer."""
        raw = await self.dial(**options)
        raw.write(soup.login_packet(soup.Login(user, password, session, sequence)))
        return raw

    async def log_in(self, user="alice", **options):
        """Logs in at the end of the current session's stream, and reads the first heartbeat."""
        raw = await self.send_login(user, **options)
        assert (await raw.packet())[0] == b"A"
        assert await raw.packet() == (b"H", b"")
        return raw


class Raw:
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
            async with asyncio.timeout(PATIENCE_S):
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

    async def ask(self, request):
        """Sends a request and returns the next report."""
        self.send(request)
        return (await self.reports(1))[0]

    async def rest(self):
        """Returns every remaining packet except heartbeats, once the server has closed."""
        async with asyncio.timeout(PATIENCE_S):
            packets, left_over = soup.split(await self.reader.read())
        assert not left_over
        return [(bytes([kind]), payload) for kind, payload in packets if kind != ord("H")]


def request_packet(request):
    """Returns the packet for a request, or for a list of raw fields."""
    is_list = isinstance(request, list)
    return soup.packet(soup.REQUEST, (msgspec.msgpack.encode if is_list else encode)(request))


def buy(id, price=400_000, qty=1, symbol=TEL):
    return [1, id, symbol, 1, qty, price]


def sell(id, price=400_000, qty=1, symbol=TEL):
    return [1, id, symbol, 2, qty, price]


async def until(condition):
    """Runs the event loop until the condition is true, for changes that no event signals."""
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.001)


def names(messages):
    return [type(message).__name__ for message in messages]
