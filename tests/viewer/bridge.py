"""Runs the web server on the test's own event loop."""

import asyncio
import contextlib
import tempfile
from pathlib import Path

import aiohttp

from bursa_bridge.history.recorder import HistoryRecorder
from bursa_bridge.history.store import MarketHistory
from bursa_cli.bridges.web import _account_resetter
from bursa_net.listener import listening_socket
from bursa_protocol import Address
from bursa_web.site import WebSite
from bursa_web.watcher import FeedWatcher
from bursa_web.websocket.grants import GrantStore
from bursa_web.websocket.logins import WebLoginManager
from tests.support.constants import PASSWORD
from tests.support.waiting import until
from tests.support.websocket_client import WebSocketClient


class WebBridgeHarness:
    """A web server under test. A test moves the clock of its logins by changing `seconds`."""

    seconds = 0.0

    def __init__(self, stack):
        self._stack = stack

    async def start(self, venue, guests=(), trading=True, **options):
        """Starts a server. After `stop`, the next one finds what this one stored."""
        passwords, folder = dict.fromkeys(guests, PASSWORD), venue.directory / "web"
        store = self._stack.enter_context(contextlib.closing(GrantStore(folder / "logins.sqlite3")))
        reset = _account_resetter(venue.directory)
        logins = WebLoginManager(venue.locator(), passwords, store, reset, lambda: self.seconds)
        site = serving(lambda: venue.feed, logins=logins if trading else None, **options)
        self.site, self.http, self.address = await self._stack.enter_async_context(site)
        await until(lambda: self.site.websockets.watcher.state == "live")
        return self

    async def stop(self):
        await self._stack.aclose()

    async def connect(self, source="127.0.0.1", **headers):
        connector = aiohttp.TCPConnector(local_addr=(source, 0))
        http = await self._stack.enter_async_context(aiohttp.ClientSession(connector=connector))
        opening = http.ws_connect(f"http://{self.address}/ws", headers=headers)
        return WebSocketClient(await self._stack.enter_async_context(opening))

    async def disconnect(self, client):
        before = len(self.site.websockets.connections)
        await client.socket.close()
        await until(lambda: len(self.site.websockets.connections) < before)


@contextlib.asynccontextmanager
async def open_bridge():
    async with contextlib.AsyncExitStack() as stack:
        yield WebBridgeHarness(stack)


@contextlib.asynccontextmanager
async def serving(locate, max_viewers=10, **options):
    """Yields a running site, an HTTP client for it, and its address."""
    folder = tempfile.TemporaryDirectory()
    watcher, history = FeedWatcher(locate), MarketHistory(Path(folder.name, "market.sqlite3"))
    site = WebSite(watcher, history, max_viewers, **options)
    sock, listening = listening_socket(Address("127.0.0.1", 0)), asyncio.Event()
    address = Address(*sock.getsockname())
    recorder = HistoryRecorder(history.path, locate)
    jobs = (watcher.run(), recorder.run(), site.run(sock, listening.set))
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await listening.wait()
        async with aiohttp.ClientSession(f"http://{address}") as http:
            yield site, http, address
    finally:
        for task in tasks:
            task.cancel()
        for task in tasks:
            with contextlib.suppress(asyncio.CancelledError):
                await task
        history.close()
        folder.cleanup()
