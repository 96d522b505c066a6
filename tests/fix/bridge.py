"""Runs the FIX bridge on the test's own event loop."""

import asyncio
import contextlib

from bursa_fix.acceptor import ExchangeLocator, FixAcceptor
from bursa_fix.store import FixStore
from bursa_net.listener import listening_socket
from bursa_protocol import Address
from tests.fix.client import RawFixClient
from tests.support.waiting import until


class CrashError(Exception):
    pass


class FixBridgeHarness:
    """Runs a real bridge in the test's own event loop."""

    def __init__(self, venue, folder):
        self.venue, self.folder = venue, folder
        self.address = Address("127.0.0.1", 0)
        self.clients = []
        self.task = None

    async def start(self, max_connections=64):
        listener = listening_socket(self.address)
        self.address = Address(*listener.getsockname())
        self.store, self.stopping = FixStore(self.folder), asyncio.Event()
        exchange = ExchangeLocator(self.venue.locator(), lambda: self.venue.feed)
        self.acceptor = FixAcceptor(exchange, self.store, max_connections)
        # The connections' timers advance only through `elapse`.
        self.acceptor._listener.tick = lambda elapsed_s: self.elapse(0)
        self.task = asyncio.create_task(self.acceptor.run(listener, None, self.stopping))
        await until(self.acceptor._feed._books)
        return self

    async def crash(self):
        """Stops the bridge as a crash would. Uncommitted work is lost, and nothing more is sent."""
        if self.task is not None:
            self.acceptor.stop_with_error(CrashError())
            self.task.cancel()
            with contextlib.suppress(CrashError, asyncio.CancelledError):
                await self.task
            self.store.close()
            self.task = None

    async def restart(self, **options):
        await self.crash()
        await self.start(**options)

    def client(self, user="alice"):
        self.clients.append(RawFixClient(self, user))
        return self.clients[-1]

    async def log_on(self, user="alice"):
        client = self.client(user)
        await client.log_on()
        return client

    def connection(self, user="alice"):
        return self.acceptor._logged_on[user]

    async def wait_until_released(self, user):
        await until(lambda: user not in self.acceptor._user_locks or not self.acceptor._tasks)

    def elapse(self, seconds):
        for connection in self.acceptor._listener.connections:
            connection.tick(seconds)
