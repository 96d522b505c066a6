"""Accepts connections, logs them in, shares the engine among them and sends their reports."""

import asyncio
import logging
import socket
import ssl
from functools import partial
from itertools import chain
from operator import countOf
from typing import Final

from bursa_net.connection_limit import ConnectionLimit
from bursa_net.listener import TcpListener
from bursa_net.scheduler import FairScheduler
from bursa_net.token_bucket import TokenBucket
from bursa_protocol import soup
from bursa_protocol.disconnect_reasons import DisconnectReason
from bursa_protocol.login_options import LoginOptions
from bursa_server.config.tables import GatewayConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.gateway.authenticator import Authenticator, LoginOrigin
from bursa_server.gateway.connection import ClientConnection, ConnectionState, ReportSource
from bursa_server.gateway.intake import RequestIntake
from bursa_server.gateway.observer import (
    OBSERVER_WORK_BURST,
    OBSERVER_WORK_PER_SECOND,
    ObserverIntake,
)
from bursa_server.market.accounts.account import User
from bursa_server.runtime import descriptors
from bursa_server.runtime.health import Incident

HOUSEKEEPING_S: Final = 0.1
# The most logins in progress for one user from one source. It keeps a client that reconnects in a
# loop from filling the queue of password checks.
MAX_LOGINS_AT_ONCE: Final = 8
MAX_OBSERVERS: Final = 8
# The most connections of one user that may be closing. Each can hold a full write buffer while it
# waits for its client to close the socket.
MAX_CLOSING: Final = 4
# A longer gap between two calls of `housekeep` means that the server itself was paused and could
# receive nothing. The extra time does not count against clients' deadlines.
_MAX_HOUSEKEEPING_GAP_S: Final = 1.0

log = logging.getLogger("bursa.gateway")


class Gateway:
    """Manages all order-entry connections. See limits.md#logging-in.

    A user may have one trading connection to the current session, one connection that replays an
    ended session, and several observers. A new login replaces the earlier one of its kind, or the
    oldest observer if there are too many.
    """

    def __init__(
        self,
        engine: Engine,
        streams: ReportSource,
        config: GatewayConfig,
        tls: ssl.SSLContext | None = None,
        quick_hashes: dict[str, bytes] | None = None,
        bridge_token: str = "",
    ) -> None:
        self.engine = engine
        self.streams = streams
        self.authenticator = Authenticator(
            engine.market, engine.clock.steady_s, quick_hashes, bridge_token
        )
        # It shares out the time for replays. The engine shares out the time for requests.
        self.scheduler = FairScheduler(engine.clock.steady_s)
        # The clock for deadlines. `housekeep` advances it, and leaves out the server's own pauses.
        self.now_s = self._last_housekeeping_s = engine.clock.steady_s()
        # This goes up after each commit, and in `housekeep` if the engine is idle. Each new value
        # renews every intake's limit per commit.
        self.commit_round = 0
        self._listener: TcpListener[ClientConnection] = TcpListener(
            partial(ClientConnection, self), self.connection_limit, tls
        )
        self.connections = self._listener.connections
        self.pending: ConnectionLimit[ClientConnection] = ConnectionLimit(
            "connections that are not logged in", lambda: config.max_pending_logins
        )
        self._logins_dropped = 0
        # By user: the trading connection, the one that replays an ended session, and the observers.
        self.live: dict[str, ClientConnection] = {}
        self._replaying: dict[str, ClientConnection] = {}
        self._observers: dict[str, list[ClientConnection]] = {}
        self._observer_budgets: dict[str, TokenBucket] = {}
        # The connections with unprocessed input, which wait for a commit or for `housekeep`. A
        # dictionary whose values are None is used as an ordered set.
        self._waiting_for_capacity: dict[ClientConnection, None] = {}
        self._over_rate: dict[ClientConnection, None] = {}
        # The origin and the user of each login whose password is being checked.
        self._authenticating: dict[ClientConnection, tuple[LoginOrigin, str]] = {}
        # The users who were connected when the session ended. Cancel on disconnect applies to each
        # of them unless it logs in to the next session by this time.
        self._relogin_deadlines_s: dict[str, float] = {}
        self.intakes: dict[str, RequestIntake] = {}
        self._config = config
        # Reports are sent before any other sink sees the batch, which keeps their latency low.
        engine.sinks.insert(0, self._deliver)
        engine.sinks.append(self._end_sessions)
        engine.on_free_capacity.append(self._resume_waiting)

    @property
    def refused(self) -> int:
        """The number of connections that were dropped because of a limit."""
        return self.connections.refused + self.pending.refused + self._logins_dropped

    async def listen(self, sock: socket.socket) -> None:
        """Starts to accept connections on a listening socket."""
        await self._listener.start(sock)

    async def run(self) -> None:
        """Calls `housekeep` periodically until it is cancelled."""
        while True:
            await asyncio.sleep(HOUSEKEEPING_S)
            self.housekeep()

    def housekeep(self) -> None:
        """Enforces every deadline, and resumes the connections that were paused by a rate limit."""
        steady_s = self.engine.clock.steady_s()
        self.now_s += min(steady_s - self._last_housekeeping_s, _MAX_HOUSEKEEPING_GAP_S)
        self._last_housekeeping_s = steady_s
        for connection in self.connections:
            connection.housekeep(self.now_s)
        over_rate, self._over_rate = self._over_rate, {}
        for connection in over_rate:
            connection.process_input()
        if not self.engine.pending:
            # Heartbeats also count against the limit per commit, but they cause no commit that
            # would renew it.
            self._resume_waiting()
        for user, deadline_s in list(self._relogin_deadlines_s.items()):
            if self.now_s > deadline_s:
                del self._relogin_deadlines_s[user]
                self._cancel_on_disconnect(user)

    async def shut_down(self) -> None:
        """Stops taking requests, answers those already taken, and closes the connections.

        Requests that wait for their user's work budget are discarded without an answer.
        """
        self._listener.stop_accepting()
        for connection in self.connections:
            connection.close_after_answers(
                DisconnectReason.SHUTDOWN.with_text("the server is stopping")
            )
        for user in list(self.live):
            self.engine.discard_queued(user)
        await self.engine.durable()

    def close(self) -> None:
        """Drops every connection at once. It does not apply cancel on disconnect."""
        self.live.clear()
        self._listener.close()

    def on_connected(self, connection: ClientConnection) -> None:
        """Counts a new connection among those that have not logged in."""
        if refusal := self.pending.admit(connection):
            connection.abort(refusal)

    def connection_limit(self) -> int:
        """Returns the configured limit, or a lower one if file descriptors are scarce."""
        return descriptors.gateway_limit(self._config.max_connections)

    def incidents(self) -> list[Incident]:
        return self._descriptor_incidents() + self._rate_incidents()

    def _rate_incidents(self) -> list[Incident]:
        """Reports each user who is sending requests faster than the operator expects."""
        now_s, expected = self.engine.clock.steady_s(), self._config.alert_requests_per_second
        incidents = []
        for user, intake in self.intakes.items() if expected else ():
            rate = intake.activity.rate(now_s)
            if rate > expected and user not in self._config.alert_exempt_users:
                text = f"is sending {rate:,} requests a second from {intake.activity.source}"
                fix = ("disable", *["--"] * user.startswith("-"), user)
                incidents.append(Incident("request_rate", user, text, fix))
        return incidents

    def _descriptor_incidents(self) -> list[Incident]:
        """Reports an incident if the gateway is full only because file descriptors are scarce."""
        limit = self.connection_limit()
        if len(self.connections) < limit or limit >= self._config.max_connections:
            return []
        text = (
            f"is full at {limit} connections, as the process may have only "
            f"{descriptors.limit()} files open: raise that limit"
        )
        return [Incident("descriptors", "the gateway", text)]

    def on_closed(self, connection: ClientConnection) -> None:
        """Forgets a connection that has closed."""
        self.end_order_entry(connection)
        self.pending.discard(connection)
        for group in (self._waiting_for_capacity, self._over_rate):
            group.pop(connection, None)
        self._authenticating.pop(connection, None)
        if connection.task is not None:
            connection.task.cancel()

    def check_login(
        self, connection: ClientConnection, login: soup.Login, options: LoginOptions
    ) -> None:
        """Starts to check a login. The connection is later accepted, refused or dropped."""
        login = login._replace(user=self.authenticator.canonical_name(login.user))
        origin = self.authenticator.origin_of(connection.source, options)
        connection.source, key = origin.source, (origin, login.user)
        if countOf(self._authenticating.values(), key) >= MAX_LOGINS_AT_ONCE:
            self._logins_dropped += 1
            connection.abort("too many logins at once for one user")
            return
        self._authenticating[connection] = key
        connection.task = asyncio.create_task(self._log_in(connection, login, origin))

    async def _log_in(
        self, connection: ClientConnection, login: soup.Login, origin: LoginOrigin
    ) -> None:
        is_valid = await self.authenticator.authenticate(origin, login.user, login.password)
        self._authenticating.pop(connection, None)
        if not is_valid:
            connection.refuse(soup.NOT_AUTHORIZED)
            return
        connection.user = login.user
        if login.session in ("", self.streams.current):
            if self._drop_if_superseded(connection):
                return
            self._close_earlier(self.live, login.user)
        # The answers to an earlier connection's requests must be in the stream first.
        self.engine.after_next_commit(lambda: self._accept(connection, login))

    def _accept(self, connection: ClientConnection, login: soup.Login) -> None:
        """Completes an authenticated login as an observer, a replay or a trading connection."""
        session = login.session.removeprefix(soup.OBSERVER) or self.streams.current
        user = self.engine.market.users[login.user]
        if connection.state is not ConnectionState.AUTHENTICATING:
            return
        if not user.enabled or not self.streams.has(session):
            connection.refuse(soup.NO_SUCH_SESSION if user.enabled else soup.NOT_AUTHORIZED)
            return
        intake: RequestIntake | ObserverIntake | None = None
        if login.session.startswith(soup.OBSERVER):
            observer = self._add_observer(connection, user)
            intake = observer if session == self.streams.current else None
        elif session != self.streams.current:
            self._close_earlier(self._replaying, user.name)
            self._replaying[user.name] = connection
        elif self._drop_if_superseded(connection):
            return
        elif self._close_earlier(self.live, user.name):
            self.engine.after_next_commit(lambda: self._accept(connection, login))
            return
        else:
            self.live[user.name] = connection
            self._relogin_deadlines_s.pop(user.name, None)
            intake = self.intake_of(user)
            intake.activity.source = connection.source
        self.pending.discard(connection)
        closing = [
            other
            for other in self.connections
            if other.user == user.name and other.state is ConnectionState.CLOSING
        ]
        for other in closing[:-MAX_CLOSING]:
            other.abort()
        next_sequence = self.streams.next_sequence(session, user.name)
        sequence = min(login.sequence or next_sequence, next_sequence)
        details = {"user": user.name, "source": connection.source, "session": session}
        log.info("logged in", extra=details | {"sequence": sequence})
        connection.accept(session, sequence, intake)

    def intake_of(self, user: User) -> RequestIntake:
        """Returns the intake that all of a user's trading connections use in turn."""
        if user.name not in self.intakes:
            self.intakes[user.name] = RequestIntake(self.engine, user)
        return self.intakes[user.name]

    def _add_observer(self, connection: ClientConnection, user: User) -> ObserverIntake:
        observers = self._observers.setdefault(user.name, [])
        observers.append(connection)
        if len(observers) > MAX_OBSERVERS:
            observers[0].close(
                DisconnectReason.REPLACED.with_text(f"more than {MAX_OBSERVERS} observers")
            )
        new_budget = TokenBucket(
            OBSERVER_WORK_PER_SECOND, OBSERVER_WORK_BURST, self.engine.clock.steady_s()
        )
        budget = self._observer_budgets.setdefault(user.name, new_budget)

        def is_ready() -> bool:
            # An answer stays in memory until the client reads it, so a user may have only one at a
            # time.
            return connection.is_up_to_date() and not any(
                other.has_unsent_answer() for other in observers
            )

        return ObserverIntake(self.engine, user, budget, is_ready, connection.send_unsequenced)

    def _drop_if_superseded(self, connection: ClientConnection) -> bool:
        """Drops a connection that is older than its user's live one, and returns whether it did.

        Such a login was delayed, and its client has already given up on it and connected again. If
        it replaced the live connection, the client would be told so and would stop for good.
        """
        live = self.live.get(connection.user)
        both = (other for other in self.connections if other is live or other is connection)
        if live is None or next(both) is live:
            return False
        connection.abort("a later connection of the same user has logged in")
        return True

    def _close_earlier(self, group: dict[str, ClientConnection], user: str) -> bool:
        """Closes the user's connection in `group`, and returns whether there was one."""
        earlier = group.get(user)
        if earlier is not None:
            earlier.close(DisconnectReason.REPLACED.with_text("the same user logged in again"))
        return earlier is not None

    def end_order_entry(self, connection: ClientConnection, cause: str = "") -> None:
        """Handles a connection that will submit no more requests. It may be called again.

        For a trading connection, this discards the deferred requests and applies cancel on
        disconnect. A draining connection stays registered, so that it still gets its reports.
        """
        user = connection.user
        if cause:
            details = {"user": user, "source": connection.source}
            log.info("connection closed", extra=details | {"cause": cause})
        if self._replaying.get(user) is connection:
            del self._replaying[user]
        is_draining = connection.state is ConnectionState.DRAINING
        if not is_draining and connection in self._observers.get(user, ()):
            self._observers[user].remove(connection)
        if self.live.get(user) is not connection:
            return
        if not is_draining:
            del self.live[user]
        self.engine.discard_queued(user)
        self._cancel_on_disconnect(user)

    def _cancel_on_disconnect(self, user: str) -> None:
        if self.engine.market.users[user].spec.cancel_on_disconnect:
            self.engine.disconnect(user)

    def defer_input(self, connection: ClientConnection, over_rate: bool) -> None:
        """Resumes a connection's input after the next commit, or in `housekeep` if `over_rate`."""
        (self._over_rate if over_rate else self._waiting_for_capacity)[connection] = None

    def _resume_waiting(self) -> None:
        self.commit_round += 1
        if self._waiting_for_capacity:
            # This goes through the event loop, so that one client's flood of requests cannot keep
            # the other sockets from being read.
            asyncio.get_running_loop().call_soon(self._serve_waiting)

    def _serve_waiting(self) -> None:
        """Resumes waiting connections in order. One that still has input left goes to the back."""
        for connection in list(self._waiting_for_capacity):
            if self.engine.free_capacity() <= 0:
                break
            self._waiting_for_capacity.pop(connection, None)
            connection.process_input()

    def _deliver(self, batch: Batch) -> None:
        for session_batch in batch.sessions:
            for user, runs in session_batch.reports.items():
                connection = self.live.get(user)
                if connection is not None:
                    connection.deliver(session_batch.session, runs)
                for connection in tuple(self._observers.get(user, ())):
                    connection.deliver(session_batch.session, runs)

    def _end_sessions(self, batch: Batch) -> None:
        if batch.changes_session():
            # It is the server that ends these connections, so their users get time to log in again.
            ended, self.live = self.live, {}
            self._relogin_deadlines_s |= dict.fromkeys(ended, self.now_s + soup.TIMEOUT_S)
            for user in ended:
                self.engine.discard_queued(user)
            for connection in [*ended.values(), *chain(*self._observers.values())]:
                connection.end_session()

    def drop_disabled(self) -> None:
        """Disconnects every user whom the operator has disabled."""
        for connection in self.connections:
            user = self.engine.market.users.get(connection.user)
            if user is not None and not user.enabled:
                connection.close_after_answers(
                    DisconnectReason.DISABLED.with_text("the operator disabled this user")
                )
