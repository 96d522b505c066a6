"""A real server that runs in the test's event loop, with real sockets and manual clocks."""

import asyncio
import socket

from bursa_bridge.logins import GatewayLocator
from bursa_client import connect, subscribe
from bursa_protocol import Address, soup
from bursa_server.config import loader
from bursa_server.config.passwords import hash_password
from bursa_server.runtime.clock import parse_time
from bursa_server.server import Server
from bursa_sim.config_merge import merge_config
from tests.support.clocks import ManualClock
from tests.support.constants import FREE_PORTS, PASSWORD, SEP, TEL
from tests.support.fine_products import FINE_PRODUCTS, REFERENCES
from tests.support.raw_client import RawClient
from tests.support.server import InProcessServer

HASH = hash_password(PASSWORD, cost=1)

_CONFIG = f"""{FREE_PORTS}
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


class Venue(InProcessServer):
    """A single server that lists only TEL, with its clock at 11:00 on 2008-04-14.

    TEL08JUN and TEL08SEP are open at 40. Users alice, bob, carol and dave own the accounts alices,
    bobs, carols and daves.
    """

    def __init__(self, directory, settings=""):
        members = "".join(_MEMBER.format(name=n, type=t, hash=HASH) for n, t in MEMBERS.items())
        super().__init__(directory)
        self.settings = merge_config(_CONFIG + members, settings)
        self.clock = ManualClock(parse_time("2008-04-14T11:00"), speed=0)
        self._raw_clients = []

    async def start(self):
        """Starts the server. A restart uses the same ports as the first start."""
        self.directory.mkdir(exist_ok=True)
        is_new = not (self.directory / "exchange.toml").exists()
        (self.directory / "exchange.toml").write_text(self.settings)
        self.launch(Server(self.directory, loader.load(self.directory), self.clock))
        ready = asyncio.create_task(self.server.ready.wait())
        await asyncio.wait([self.task, ready], return_when=asyncio.FIRST_COMPLETED)
        if self.task.done():
            ready.cancel()
            self.task.result()
        found = self.server.endpoints
        self.gateway, self.feed = found["gateway"], found["feed"]
        self.destination = Address.parse(found["destination"])
        self.settings = merge_config(
            self.settings,
            f'gateway.listen = "{self.gateway}"\nfeed.listen = "{self.feed}"\n'
            f'feed.destination = "{self.destination}"',
        )
        if is_new and TEL in self.server.exchange.engine.market.series:
            await self.send(*({"do": "reference", "symbol": s, "price": "40"} for s in (TEL, SEP)))
        return self

    async def add_fine_products(self):
        """Restarts the server with the products of `fine_products`, and opens them."""
        await self.stop()
        self.settings = merge_config(self.settings, FINE_PRODUCTS)
        await self.start()
        await self.send(*REFERENCES)

    async def close(self):
        for raw in self._raw_clients:
            raw.abort()
        if self.task is not None and not self.task.done():
            await self.crash()

    def elapse(self, seconds):
        """Advances the monotonic clock in steps of a second, so that no pause is detected."""
        while seconds > 0:
            self.clock.seconds += min(seconds, 1)
            self.server.gateway.housekeep()
            seconds -= 1

    def connect(self, user="alice", **options):
        return connect(self.gateway, user, PASSWORD, **options)

    def locator(self):
        """Returns what a bridge needs to reach the gateway, including the bridge token."""
        token = (self.directory / "bridge.token").read_text().strip()
        return GatewayLocator(lambda: self.gateway, None, lambda: token)

    def subscribe(self, **options):
        return subscribe(self.feed, **options)

    async def open_connection(self, source="127.0.0.1", receive_bytes=None, **options):
        """Opens a TCP connection to the gateway and sends nothing."""
        sock = socket.socket()
        if receive_bytes:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_bytes)
        sock.bind((source, 0))
        sock.connect(Address.parse(self.gateway))
        self._raw_clients.append(RawClient(*await asyncio.open_connection(sock=sock, **options)))
        return self._raw_clients[-1]

    async def send_login(self, user="alice", password=PASSWORD, session="", sequence=0, **options):
        """Connects and sends a login, without reading the answer."""
        raw = await self.open_connection(**options)
        raw.write(soup.login_packet(soup.Login(user, password, session, sequence)))
        return raw

    async def log_in(self, user="alice", **options):
        """Logs in at the end of the current session's stream, and reads the first heartbeat."""
        raw = await self.send_login(user, **options)
        assert (await raw.packet())[0] == b"A"
        assert await raw.packet() == (b"H", b"")
        return raw


def names(messages):
    """Returns the class name of each message."""
    return [type(message).__name__ for message in messages]
