"""A WebSocket client for tests, and a web server that runs on the test's own event loop."""

import asyncio
import contextlib
import json
from collections import deque

import aiohttp

from bursa_web.websocket.logins import GatewayLocator, WebLoginManager
from tests.gateway.venue import PASSWORD, PATIENCE_S, TEL, until
from tests.viewer.test_site import serving


class Client:
    def __init__(self, socket):
        self.socket = socket
        self.received = []
        self._unread = deque()
        self._echo = 0

    async def next(self):
        while not self._unread:
            self._unread += json.loads(await self.socket.receive_str())
        self.received.append(self._unread.popleft())
        return self.received[-1]

    async def until(self, kind=None, **fields):
        wanted = fields | ({"kind": kind} if kind else {})
        async with asyncio.timeout(PATIENCE_S):
            while not wanted.items() <= (message := await self.next()).items():
                pass
        return message

    async def request(self, kind, **fields):
        self._echo += 1
        await self.socket.send_json({"kind": kind, "echo": self._echo} | fields)
        return await self.until(echo=self._echo)

    async def order(self, side, qty, price, **terms):
        return await self.request("NewOrder", symbol=TEL, side=side, qty=qty, price=price, **terms)

    async def log_in(self, user="alice", **options):
        who = {"user": user, "password": PASSWORD} if user else {}
        answer = await self.request("Login", **who | options)
        if answer["kind"] == "LoggedIn":
            await self.until("Synced")
        return answer

    def reports(self):
        """Returns the reports received. Bookmarks are blanked, because queries shift them."""
        return [
            each | {"bookmark": ""} for each in self.received if {"bookmark", "time"} <= {*each}
        ]

    def all(self, *kinds):
        return [each for each in self.received if each["kind"] in kinds]


class Bridge:
    """A web server under test. A test moves the clock of its logins by changing `seconds`."""

    seconds = 0.0

    def __init__(self, stack):
        self._stack = stack

    async def start(self, venue, guests=(), trading=True, **options):
        passwords = dict.fromkeys(guests, PASSWORD)
        logins = WebLoginManager(
            GatewayLocator(lambda: venue.gateway), passwords, lambda: self.seconds
        )
        site = serving(lambda: venue.feed, logins=logins if trading else None, **options)
        self.site, self.http, self.address = await self._stack.enter_async_context(site)
        await until(lambda: self.site.websockets.watcher.state == "live")
        return self

    async def connect(self, source="127.0.0.1", **headers):
        connector = aiohttp.TCPConnector(local_addr=(source, 0))
        http = await self._stack.enter_async_context(aiohttp.ClientSession(connector=connector))
        opening = http.ws_connect(f"http://{self.address}/ws", headers=headers)
        return Client(await self._stack.enter_async_context(opening))

    async def disconnect(self, client):
        before = len(self.site.websockets.connections)
        await client.socket.close()
        await until(lambda: len(self.site.websockets.connections) < before)


@contextlib.asynccontextmanager
async def open_bridge():
    async with contextlib.AsyncExitStack() as stack:
        yield Bridge(stack)
