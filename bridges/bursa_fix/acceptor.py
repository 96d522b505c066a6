"""Lets clients log on, and commits for all of them."""

import asyncio
import logging
import socket
import sqlite3
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Final
from weakref import WeakValueDictionary

from bursa_bridge.login_throttle import LoginThrottle
from bursa_client import BursaClientError, LoginError, connect
from bursa_fix.connection import Connection
from bursa_fix.feed import Feed
from bursa_fix.listener import listen
from bursa_fix.order_relay import LogonError, OrderRelay
from bursa_fix.session.states import BEFORE_LOGON, State
from bursa_fix.store import FixStore
from bursa_fix.wire.message import Message
from bursa_protocol import ProtocolError, soup

_TICK_S: Final = 0.1
# Logons from new addresses that are tried at once. Each may fail before the throttle knows.
_STRANGERS_AT_ONCE: Final = 4

log = logging.getLogger("bursa.fix")


@dataclass(frozen=True)
class ExchangeLocator:
    """Each function gives an address, which a restart may change, or raises BursaClientError."""

    gateway: Callable[[], str]
    feed: Callable[[], str]
    tls: ssl.SSLContext | None = None
    interface: str | None = None


class Acceptor:
    def __init__(self, exchange: ExchangeLocator, store: FixStore, max_connections: int) -> None:
        self.store = store
        self._exchange = exchange
        self._max_connections = max_connections
        self._loop = asyncio.get_running_loop()
        self._feed = Feed(exchange.feed, exchange.interface)
        self._throttle = LoginThrottle(self._loop.time)
        self._strangers = asyncio.Semaphore(_STRANGERS_AT_ONCE)
        # Oldest first, each with the task that serves it once it has sent a Logon.
        self._connections: dict[Connection, asyncio.Task[None] | None] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        # Whoever holds a user's lock may read its part of the store, and log in as it.
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._guesses: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._logged_on: dict[str, Connection] = {}
        self._changed: dict[Connection, None] = {}
        self._failure: Exception | None = None

    async def run(
        self, listener: socket.socket, tls: ssl.SSLContext | None, stopping: asyncio.Event
    ) -> None:
        """Serves until `stopping` is set, and then logs everyone out."""
        duties = [asyncio.create_task(self._feed.run())]
        try:
            # Clients wait in the listener's backlog, since many ask for market data at once.
            await self._feed.settle()
            new = partial(Connection, self)
            duties.append(asyncio.create_task(listen(listener, tls, new, self._max_connections)))
            await self._tick_while(lambda: not (stopping.is_set() or any(d.done() for d in duties)))
            ended = [duty for duty in duties if not duty.cancel()]
            await self._tick_while(self._dismiss)
            for duty in ended:
                duty.result()
        finally:
            for duty in duties:
                duty.cancel()
            for connection in list(self._connections):
                connection.abort("the bridge has failed")
            await asyncio.gather(*duties, *self._tasks, return_exceptions=True)

    def arrived(self, connection: Connection) -> None:
        self._connections[connection] = None
        if len(self._connections) > self._max_connections:
            # So that idle sockets keep nobody out. It is the newcomer if all the rest are in.
            waiting = [c for c in self._connections if c.session.state in BEFORE_LOGON]
            silent = [c for c in waiting[:-1] if c.session.state is State.NEW]
            (silent or waiting)[0].abort("too many connections")

    def log_on(self, connection: Connection, logon: Message) -> None:
        task = asyncio.create_task(self._serve(connection, logon.fields.get("Password", "")))
        self._connections[connection] = task
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def departed(self, connection: Connection) -> None:
        # Its last changes go in before the user's next connection may read the store.
        self._commit()
        user, task = connection.session.user, self._connections.pop(connection)
        if self._logged_on.get(user) is connection:
            del self._logged_on[user]
        if task is not None:
            task.cancel()
        # A name that did not get in may be a password typed in the wrong place.
        who = {"user": user if connection.relay else "(unknown)", "source": connection.source}
        log.info("connection closed", extra=who | {"cause": connection.session.cause})
        connection.relay = None

    def commit_soon(self, connection: Connection) -> None:
        if not self._changed:
            self._loop.call_soon(self._commit)
        self._changed[connection] = None

    def stop_for(self, error: Exception) -> None:
        """Nothing more is stored, so nothing more leaves."""
        self._failure = self.store.failure(error) if isinstance(error, sqlite3.Error) else error

    def _dismiss(self) -> bool:
        """Says whether anyone is still there."""
        for connection in self._connections:
            connection.log_out("the bridge is stopping")
        return bool(self._connections or self._tasks)

    def _commit(self) -> None:
        changed, self._changed = list(self._changed), {}
        if self._failure is not None:
            return
        relays = [each.relay for each in changed if each.relay is not None]
        try:
            for relay in relays:
                relay.save()
            self.store.commit()
            for relay in relays:
                relay.release()
            for connection in changed:
                connection.release()
        except Exception as error:
            self.stop_for(error)

    async def _tick_while(self, condition: Callable[[], bool]) -> None:
        ticked_s = self._loop.time()
        while self._failure is None and condition():
            await asyncio.sleep(_TICK_S)
            # A pause of our own is not the clients' silence.
            elapsed_s, ticked_s = min(self._loop.time() - ticked_s, 0.5), self._loop.time()
            for connection in list(self._connections):
                connection.tick(elapsed_s)
        if self._failure is not None:
            raise self._failure

    async def _serve(self, connection: Connection, password: str) -> None:
        user = connection.session.user
        holder = self._logged_on.get(user)
        if holder is not None and holder.session.is_open:
            connection.log_out("the user is already logged on")
            return
        async with self._locks.setdefault(user, asyncio.Lock()):
            relay = None
            try:
                relay = OrderRelay(connection.session, self.store, connection)
                await self._log_in(connection, relay, password)
                await relay.run()
            except (LogonError, BursaClientError, ProtocolError) as error:
                connection.log_out(str(error))
                if connection.relay is not None:
                    # It saves until it has gone, which cancels this wait and frees the lock.
                    await asyncio.Event().wait()
            except Exception as error:
                connection.fail(error)
            finally:
                if relay is not None:
                    await relay.close()

    @asynccontextmanager
    async def _strangers_turn(self, user: str) -> AsyncIterator[None]:
        """One at a time for a user, however its name is spelt."""
        async with self._guesses.setdefault(user.lower().strip(), asyncio.Lock()), self._strangers:
            yield

    async def _log_in(self, connection: Connection, relay: OrderRelay, password: str) -> None:
        user, exchange = connection.session.user, self._exchange
        who = (user, connection.source, relay.knows_source)
        try:
            soup.login_packet(soup.Login(user, password))
        except ValueError:
            password = ""
        if not password:
            raise LogonError("a Logon needs a user of the exchange, and its Password (554)")
        async with nullcontext() if relay.knows_source else self._strangers_turn(user):
            if self._throttle.wait_s(*who):
                raise LogonError("too many failed logons: wait a minute")
            try:
                await relay.log_in(
                    partial(connect, exchange.gateway(), user, password, tls=exchange.tls)
                )
            except LoginError:
                self._throttle.charge(*who)
                raise LogonError("a wrong user or password, or a disabled user") from None
            except (BursaClientError, ProtocolError) as error:
                log.warning("the exchange cannot be reached", extra={"cause": error})
                raise LogonError("the exchange cannot be reached") from None
            except asyncio.CancelledError:
                # The exchange counts a login that is given up, too.
                self._throttle.charge(*who)
                raise
        relay.handlers |= self._feed.serve(connection)
        connection.relay, self._logged_on[user] = relay, connection
        self.commit_soon(connection)
        log.info("logged on", extra={"user": user, "source": connection.source})
