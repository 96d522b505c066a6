"""The FIX acceptor, which authenticates clients and commits the store for all of them."""

import asyncio
import logging
import socket
import sqlite3
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Final
from weakref import WeakValueDictionary

from bursa_bridge.database import StoreError
from bursa_bridge.logins import ExchangeLogins, FaultHandlers, GatewayLocator, LoginThrottledError
from bursa_bridge.metrics import BridgeMetric, common_metrics
from bursa_client import BursaClientError, LoginError
from bursa_fix.connection import FixConnection
from bursa_fix.feed import FixFeedPublisher
from bursa_fix.order_relay import LogonRefusedError, OrderRelay
from bursa_fix.store import FixStore
from bursa_fix.wire.message import FixMessage
from bursa_net.listener import TcpListener
from bursa_net.scheduler import FairScheduler
from bursa_net.token_bucket import TokenBuckets
from bursa_protocol import ProtocolError, soup
from bursa_protocol.faults import BridgeFault
from bursa_protocol.login_options import login_packets

_TICK_S: Final = 0.1
# A busy bridge ticks late, and its heartbeats must still be on time.
_MAX_TICK_S: Final = 0.5
# The rate at which a user can make the bridge store answers. See `FixConnection.charge`.
ANSWERS_PER_SECOND: Final = 1000
_THROTTLED: Final = "too many failed logons: wait a minute"
_DISK_IS_FULL: Final = "the bridge's disk is nearly full: tell the operator"

log = logging.getLogger("bursa.fix")


@dataclass(frozen=True)
class ExchangeLocator:
    """Says how to reach the exchange. `feed` returns its address, as `GatewayLocator` does."""

    gateway: GatewayLocator
    feed: Callable[[], str]
    interface: str | None = None


class FixAcceptor:
    """Owns all client connections, and commits their changes to the store in one transaction.

    A connection that has changed calls `commit_soon`. On the next pass of the event loop the
    acceptor saves every such connection, syncs the store once, and only then lets their output be
    sent. `ignored_tags` are skipped in application messages.
    """

    def __init__(
        self,
        exchange: ExchangeLocator,
        store: FixStore,
        max_connections: int,
        ignored_tags: frozenset[str] = frozenset(),
    ) -> None:
        self.store = store
        self.ignored_tags = ignored_tags
        # Clients take their turns in `visitors` until they have logged on, and then in `_users`.
        self.visitors = FairScheduler()
        self.answer_rates = TokenBuckets(ANSWERS_PER_SECOND, ANSWERS_PER_SECOND)
        self._users = FairScheduler()
        self._logins = ExchangeLogins(exchange.gateway)
        self._listener = TcpListener(partial(FixConnection, self), lambda: max_connections)
        self._requests = self._commits = 0
        self._commit_s = 0.0
        self._loop = asyncio.get_running_loop()
        self._feed = FixFeedPublisher(exchange.feed, exchange.interface)
        # The task that serves each connection that has sent a Logon.
        self._tasks: dict[FixConnection, asyncio.Task[None]] = {}
        # Only the task that holds a user's lock may read that user's part of the store, or log in
        # to the exchange as that user.
        self._user_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._logged_on: dict[str, FixConnection] = {}
        # The connections with changes to commit. The dict serves as an ordered set.
        self._uncommitted: dict[FixConnection, None] = {}
        self._failure: Exception | None = None

    async def run(
        self, sock: socket.socket, tls: ssl.SSLContext | None, stopping: asyncio.Event
    ) -> None:
        """Serves clients until `stopping` is set, and then logs them all out.

        Raises StoreError if the store fails.
        """
        feed = asyncio.create_task(self._feed.run())
        self._listener.tls = tls
        try:
            # Many clients ask for market data as soon as they log on, so they wait in the
            # listener's backlog until the bridge has tried to join the feed.
            await self._feed.wait_for_first_attempt()
            await self._listener.start(sock)
            await self._tick_while(lambda: not (stopping.is_set() or feed.done()))
            self._listener.stop_accepting()
            has_failed = not feed.cancel()
            await self._tick_while(partial(self._log_out_all, "the bridge is stopping"))
            if has_failed:
                feed.result()
        finally:
            feed.cancel()
            self._listener.close("the bridge has failed")
            await asyncio.gather(feed, *self._tasks.values(), return_exceptions=True)

    def log_on(self, connection: FixConnection, logon: FixMessage) -> None:
        """Starts the task that authenticates a Logon and then runs the order relay."""
        task = asyncio.create_task(self._serve(connection, logon.fields.get("Password", "")))
        self._tasks[connection] = task
        task.add_done_callback(lambda _: self._tasks.pop(connection))

    def connection_closed(self, connection: FixConnection) -> None:
        """Commits the connection's last changes, and ends its login at the exchange."""
        if connection.relay is not None:
            # These changes must be stored before the user's next connection reads the store.
            self._commit()
        self._uncommitted.pop(connection, None)
        user = connection.session.user
        if self._logged_on.get(user) is connection:
            del self._logged_on[user]
        if connection in self._tasks:
            self._tasks[connection].cancel()
        self._feed.remove_client(connection)
        # The name in a failed logon is not logged, because it may be a misplaced password.
        identity = {"user": user if connection.relay else "(unknown)", "source": connection.source}
        log.info("connection closed", extra=identity | {"cause": connection.session.cause})
        connection.relay = None

    def commit_soon(self, connection: FixConnection) -> None:
        """Schedules a commit, after which the connection's output is sent."""
        if not self._uncommitted:
            self._loop.call_soon(self._commit)
        self._uncommitted[connection] = None

    def metrics(self) -> list[BridgeMetric]:
        return [
            *common_metrics(self._listener, self._logins, len(self._logged_on), self._requests),
            ("commits_total", "Commits of the store", self._commits),
            ("commit_seconds_total", "The time that those commits took", self._commit_s),
        ]

    def stop_with_error(self, error: Exception) -> None:
        """Makes `run` raise the error. Nothing more is stored, so nothing more is sent."""
        is_from_store = isinstance(error, sqlite3.Error)
        self._failure = StoreError(self.store.path, error) if is_from_store else error

    def _log_out_all(self, cause: str) -> bool:
        """Logs every client out, and returns whether any connection or task remains."""
        for connection in self._listener.connections:
            connection.log_out(cause)
        return bool(self._listener.connections or self._tasks)

    def _commit(self) -> None:
        uncommitted, self._uncommitted = self._uncommitted, {}
        if self._failure is not None:
            return
        try:
            relays = [c.relay for c in uncommitted if c.relay is not None]
            for relay in relays:
                relay.save()
            started_s = time.perf_counter()
            self.store.commit()
            self._commit_s += time.perf_counter() - started_s
            self._commits += 1
            for relay in relays:
                self._requests += relay.release()
            for connection in uncommitted:
                connection.release()
        except Exception as error:
            self.stop_with_error(error)

    async def _tick_while(self, condition: Callable[[], bool]) -> None:
        """Drives the timers of all connections for as long as the condition holds."""
        while self._failure is None and condition():
            await self._listener.next_tick(_TICK_S, _MAX_TICK_S)
            if not self.store.check_space():
                for connection in list(self._logged_on.values()):
                    connection.log_out(_DISK_IS_FULL)
        if self._failure is not None:
            raise self._failure

    async def _serve(self, connection: FixConnection, password: str) -> None:
        user = connection.session.user
        if refusal := self._refusal(connection, password):
            connection.log_out(refusal)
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

    def _refusal(self, connection: FixConnection, password: str) -> str:
        """Returns the reason to refuse a Logon without asking the exchange, or ""."""
        user = connection.session.user
        try:
            login_packets(soup.Login(user, password))
            self._logins.check(connection.source, user)
        except ValueError:
            password = ""
        except LoginThrottledError:
            return _THROTTLED
        if not password:
            return "a Logon needs a user of the exchange, and its Password (554)"
        if user in self._logged_on and self._logged_on[user].session.is_open:
            return "the user is already logged on"
        return "" if self.store.check_space() else _DISK_IS_FULL

    async def _log_in(self, connection: FixConnection, relay: OrderRelay, password: str) -> None:
        """Logs in to the exchange as the user, or raises LogonRefusedError."""
        user = connection.session.user
        faults: FaultHandlers = {
            BridgeFault.DISCONNECT: lambda _: connection.abort("an injected fault"),
            BridgeFault.SKIP_SEQUENCE: connection.session.skip_numbers,
            BridgeFault.DROP_REPORTS: connection.drop_reports,
        }
        try:
            await relay.log_in(
                partial(self._logins.connect, connection.source, user, password, faults)
            )
        except LoginThrottledError:
            raise LogonRefusedError(_THROTTLED) from None
        except LoginError:
            raise LogonRefusedError("a wrong user or password, or a disabled user") from None
        except (BursaClientError, ProtocolError) as error:
            log.warning("the exchange cannot be reached", extra={"cause": error})
            raise LogonRefusedError("the exchange cannot be reached") from None
        relay.handlers |= self._feed.add_client(connection)
        connection.relay, self._logged_on[user] = relay, connection
        connection.identify(self._users, user)
        connection.protect()
        self.commit_soon(connection)
        log.info("logged on", extra={"user": user, "source": connection.source})
