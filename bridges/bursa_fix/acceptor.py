"""The FIX acceptor, which authenticates clients and commits the store for all of them."""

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

from bursa_bridge.login_throttle import BridgeLoginThrottle
from bursa_client import BursaClientError, LoginError, connect
from bursa_fix.connection import FixConnection
from bursa_fix.feed import FixFeedPublisher
from bursa_fix.listener import listen
from bursa_fix.order_relay import LogonRefusedError, OrderRelay
from bursa_fix.session.states import BEFORE_LOGON, FixSessionState
from bursa_fix.store import FixStore
from bursa_fix.wire.message import FixMessage
from bursa_protocol import ProtocolError, soup

_TICK_S: Final = 0.1
# The most logons from unknown addresses that are tried at once. All of them may fail before the
# throttle has counted any.
_MAX_NEW_SOURCE_LOGONS: Final = 4

log = logging.getLogger("bursa.fix")


@dataclass(frozen=True)
class ExchangeLocator:
    """Says how to reach the exchange.

    `gateway` and `feed` are functions because a restart may change the addresses. Each returns the
    current address, or raises BursaClientError.
    """

    gateway: Callable[[], str]
    feed: Callable[[], str]
    tls: ssl.SSLContext | None = None
    interface: str | None = None


class FixAcceptor:
    """Owns all client connections, and commits their changes to the store in one transaction.

    A connection that has changed calls `commit_soon`. On the next pass of the event loop the
    acceptor saves every such connection, syncs the store once, and only then lets their output be
    sent.
    """

    def __init__(self, exchange: ExchangeLocator, store: FixStore, max_connections: int) -> None:
        self.store = store
        self._exchange = exchange
        self._max_connections = max_connections
        self._loop = asyncio.get_running_loop()
        self._feed = FixFeedPublisher(exchange.feed, exchange.interface)
        self._throttle = BridgeLoginThrottle(self._loop.time)
        self._new_source_slots = asyncio.Semaphore(_MAX_NEW_SOURCE_LOGONS)
        # The connections, oldest first. Each gets the task that serves it when it sends a Logon.
        self._connections: dict[FixConnection, asyncio.Task[None] | None] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        # Only the task that holds a user's lock may read that user's part of the store, or log in
        # to the exchange as that user.
        self._user_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._new_source_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._logged_on: dict[str, FixConnection] = {}
        # The connections with changes to commit. The dict serves as an ordered set.
        self._uncommitted: dict[FixConnection, None] = {}
        self._failure: Exception | None = None

    async def run(
        self, listener: socket.socket, tls: ssl.SSLContext | None, stopping: asyncio.Event
    ) -> None:
        """Serves clients until `stopping` is set, and then logs them all out.

        Raises FixStoreError if the store fails.
        """
        services = [asyncio.create_task(self._feed.run())]
        try:
            # Many clients ask for market data as soon as they log on, so they wait in the
            # listener's backlog until the bridge has tried to join the feed.
            await self._feed.wait_for_first_attempt()
            new_connection = partial(FixConnection, self)
            services.append(
                asyncio.create_task(listen(listener, tls, new_connection, self._max_connections))
            )
            await self._tick_while(
                lambda: not (stopping.is_set() or any(s.done() for s in services))
            )
            ended = [service for service in services if not service.cancel()]
            await self._tick_while(self._log_out_all)
            for service in ended:
                service.result()
        finally:
            for service in services:
                service.cancel()
            for connection in list(self._connections):
                connection.abort("the bridge has failed")
            await asyncio.gather(*services, *self._tasks, return_exceptions=True)

    def connection_opened(self, connection: FixConnection) -> None:
        """Registers a new connection. Over the limit, it drops one that has not logged on."""
        self._connections[connection] = None
        if len(self._connections) > self._max_connections:
            # Idle sockets must not keep real clients out, so the oldest one that has sent no Logon
            # is dropped first. If all the others are logged on, the new connection is dropped.
            waiting = [c for c in self._connections if c.session.state in BEFORE_LOGON]
            silent = [c for c in waiting[:-1] if c.session.state is FixSessionState.NEW]
            (silent or waiting)[0].abort("too many connections")

    def log_on(self, connection: FixConnection, logon: FixMessage) -> None:
        """Starts the task that authenticates a Logon and then runs the order relay."""
        task = asyncio.create_task(self._serve(connection, logon.fields.get("Password", "")))
        self._connections[connection] = task
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def connection_closed(self, connection: FixConnection) -> None:
        """Commits the connection's last changes, and ends its login at the exchange."""
        # These changes must be stored before the user's next connection reads the store.
        self._commit()
        user, task = connection.session.user, self._connections.pop(connection)
        if self._logged_on.get(user) is connection:
            del self._logged_on[user]
        if task is not None:
            task.cancel()
        # The name in a failed logon is not logged, because it may be a misplaced password.
        identity = {"user": user if connection.relay else "(unknown)", "source": connection.source}
        log.info("connection closed", extra=identity | {"cause": connection.session.cause})
        connection.relay = None

    def commit_soon(self, connection: FixConnection) -> None:
        """Schedules a commit, after which the connection's output is sent."""
        if not self._uncommitted:
            self._loop.call_soon(self._commit)
        self._uncommitted[connection] = None

    def stop_with_error(self, error: Exception) -> None:
        """Makes `run` raise the error. Nothing more is stored, so nothing more is sent."""
        self._failure = self.store.failure(error) if isinstance(error, sqlite3.Error) else error

    def _log_out_all(self) -> bool:
        """Logs every client out, and returns whether any connection or task remains."""
        for connection in self._connections:
            connection.log_out("the bridge is stopping")
        return bool(self._connections or self._tasks)

    def _commit(self) -> None:
        changed, self._uncommitted = list(self._uncommitted), {}
        if self._failure is not None:
            return
        relays = [c.relay for c in changed if c.relay is not None]
        try:
            for relay in relays:
                relay.save()
            self.store.commit()
            for relay in relays:
                relay.release()
            for connection in changed:
                connection.release()
        except Exception as error:
            self.stop_with_error(error)

    async def _tick_while(self, condition: Callable[[], bool]) -> None:
        """Drives the timers of all connections for as long as the condition holds."""
        ticked_s = self._loop.time()
        while self._failure is None and condition():
            await asyncio.sleep(_TICK_S)
            # The cap keeps a pause of the bridge from counting as the clients' silence.
            elapsed_s, ticked_s = min(self._loop.time() - ticked_s, 0.5), self._loop.time()
            for connection in list(self._connections):
                connection.tick(elapsed_s)
        if self._failure is not None:
            raise self._failure

    async def _serve(self, connection: FixConnection, password: str) -> None:
        user = connection.session.user
        existing = self._logged_on.get(user)
        if existing is not None and existing.session.is_open:
            connection.log_out("the user is already logged on")
            return
        async with self._user_locks.setdefault(user, asyncio.Lock()):
            relay = None
            try:
                relay = OrderRelay(connection.session, self.store, connection)
                await self._log_in(connection, relay, password)
                await relay.run()
            except (LogonRefusedError, BursaClientError, ProtocolError) as error:
                connection.log_out(str(error))
                if connection.relay is not None:
                    # The relay must go on saving until the connection closes. Closing cancels this
                    # wait, and so frees the user's lock.
                    await asyncio.Event().wait()
            except Exception as error:
                connection.fail(error)
            finally:
                if relay is not None:
                    await relay.close()

    @asynccontextmanager
    async def _new_source_slot(self, user: str) -> AsyncIterator[None]:
        """Waits until a logon from an unknown address may be tried.

        Only one such logon runs at a time for a user, however the name is spelt.
        """
        async with (
            self._new_source_locks.setdefault(user.lower().strip(), asyncio.Lock()),
            self._new_source_slots,
        ):
            yield

    async def _log_in(self, connection: FixConnection, relay: OrderRelay, password: str) -> None:
        """Logs in to the exchange as the user, or raises LogonRefusedError."""
        user, exchange = connection.session.user, self._exchange
        attempt = (user, connection.source, relay.is_known_source)
        try:
            soup.login_packet(soup.Login(user, password))
        except ValueError:
            password = ""
        if not password:
            raise LogonRefusedError("a Logon needs a user of the exchange, and its Password (554)")
        async with nullcontext() if relay.is_known_source else self._new_source_slot(user):
            if self._throttle.wait_s(*attempt):
                raise LogonRefusedError("too many failed logons: wait a minute")
            try:
                await relay.log_in(
                    partial(connect, exchange.gateway(), user, password, tls=exchange.tls)
                )
            except LoginError:
                self._throttle.charge(*attempt)
                raise LogonRefusedError("a wrong user or password, or a disabled user") from None
            except (BursaClientError, ProtocolError) as error:
                log.warning("the exchange cannot be reached", extra={"cause": error})
                raise LogonRefusedError("the exchange cannot be reached") from None
            except asyncio.CancelledError:
                # The exchange also counts an abandoned login as a failure.
                self._throttle.charge(*attempt)
                raise
        relay.handlers |= self._feed.add_client(connection)
        connection.relay, self._logged_on[user] = relay, connection
        self.commit_soon(connection)
        log.info("logged on", extra={"user": user, "source": connection.source})
