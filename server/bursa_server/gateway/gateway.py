"""Accepts connections, logs them in, shares the engine among them and sends their reports."""

import asyncio
import logging
import socket
import ssl
from itertools import chain
from operator import countOf
from typing import Final

from bursa_protocol import soup
from bursa_protocol.disconnect_reasons import DisconnectReason
from bursa_server.config.tables import GatewayConfig
from bursa_server.engine.batch import Batch
from bursa_server.engine.engine import Engine
from bursa_server.gateway.authenticator import Authenticator
from bursa_server.gateway.connection import ClientConnection, ConnectionState, ReportStreams
from bursa_server.gateway.intake import Intake
from bursa_server.gateway.observer import WORK_A_SECOND, WORK_AT_ONCE, Observer
from bursa_server.market.accounts.account import User
from bursa_server.market.inputs.commands import Disconnect
from bursa_server.runtime import descriptors
from bursa_server.runtime.health import Incident
from bursa_server.runtime.token_bucket import TokenBucket

SWEEP_S: Final = 0.1
# From one source for one user, so that a client in a loop cannot fill the queue for passwords.
MAX_LOGINS_AT_ONCE: Final = 8
MAX_OBSERVERS: Final = 8
# Of one user. Each may hold a full write buffer while it waits for its peer to hang up.
MAX_CLOSING: Final = 4
# A longer gap between two sweeps was the server's own pause, in which it could hear nobody.
_LONGEST_GAP_S: Final = 1.0

log = logging.getLogger("bursa.gateway")


class Gateway:
    """A user has one connection to the current session, one to an ended one, and observers."""

    def __init__(
        self,
        engine: Engine,
        streams: ReportStreams,
        config: GatewayConfig,
        tls: ssl.SSLContext | None = None,
        quick_hashes: dict[str, bytes] | None = None,
    ) -> None:
        self.engine = engine
        self.streams = streams
        self.authenticator = Authenticator(engine.market, engine.clock.steady_s, quick_hashes)
        # The time for deadlines. It moves at each sweep, and leaves out the server's own pauses.
        self.now_s = self._swept_s = engine.clock.steady_s()
        self.turn = 0
        self.refused = 0
        # Dictionaries serve as ordered sets here.
        self.connections: dict[ClientConnection, None] = {}
        self.pending: dict[ClientConnection, None] = {}
        self.live: dict[str, ClientConnection] = {}
        self._replaying: dict[str, ClientConnection] = {}
        self._observers: dict[str, list[ClientConnection]] = {}
        self._observers_work: dict[str, TokenBucket] = {}
        self._waiting: dict[ClientConnection, None] = {}
        self._over_rate: dict[ClientConnection, None] = {}
        self._checking: dict[ClientConnection, tuple[str, str]] = {}
        # Users whose session ended under them, and by when they must be in the next.
        self._expected_s: dict[str, float] = {}
        self._intakes: dict[str, Intake] = {}
        self._config = config
        self._tls = tls
        self._listener: asyncio.Server | None = None
        # Answers leave before anything else is done with their batch.
        engine.sinks.insert(0, self._deliver)
        engine.sinks.append(self._end_sessions)
        engine.on_room.append(self._resume_waiting)

    async def listen(self, sock: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        self._listener = await loop.create_server(
            lambda: ClientConnection(self), sock=sock, backlog=1024
        )

    async def run(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_S)
            self.sweep()

    def sweep(self) -> None:
        steady_s = self.engine.clock.steady_s()
        self.now_s += min(steady_s - self._swept_s, _LONGEST_GAP_S)
        self._swept_s = steady_s
        for connection in list(self.connections):
            connection.sweep(self.now_s)
        rested, self._over_rate = self._over_rate, {}
        for connection in rested:
            connection.take_input()
        if not self.engine.pending:
            # Heartbeats use up a share too, and bring no commit that would renew it.
            self._resume_waiting()
        for user, deadline_s in list(self._expected_s.items()):
            if self.now_s > deadline_s:
                del self._expected_s[user]
                self._cancel_on_disconnect(user)

    async def shut_down(self) -> None:
        """Answers what was taken in, then says goodbye."""
        self._stop_listening()
        for connection in list(self.connections):
            connection.leave(DisconnectReason.SHUTDOWN.with_text("the server is stopping"))
        for user in list(self.live):
            self.engine.discard_queued(user)
        await self.engine.durable()

    def close(self) -> None:
        self._stop_listening()
        self.live.clear()
        for connection in list(self.connections):
            connection.abort()

    def _stop_listening(self) -> None:
        if self._listener is not None:
            self._listener.close()

    def arrived(self, connection: ClientConnection) -> None:
        self.connections[connection] = None
        self.pending[connection] = None
        if len(self.pending) > self._config.max_pending_logins:
            self._turn_away(_longest_idle(self.pending), "too many connections are not logged in")
        elif len(self.connections) > self.most_connections():
            self._turn_away(_longest_idle(self.connections), "too many connections")
        if self._tls is not None and connection.state is ConnectionState.CONNECTED:
            connection.start_tls(self._tls)

    def most_connections(self) -> int:
        return descriptors.for_traders(self._config.max_connections)

    def mishaps(self) -> list[Incident]:
        most = self.most_connections()
        if not len(self.connections) >= most < self._config.max_connections:
            return []
        text = (
            f"is full at {most} connections, as the process may have only "
            f"{descriptors.limit()} files open: raise that limit"
        )
        return [Incident("descriptors", "the gateway", text)]

    def _turn_away(self, connection: ClientConnection, why: str) -> None:
        self.refused += 1
        connection.abort(why)

    def departed(self, connection: ClientConnection) -> None:
        self.sign_off(connection)
        for group in (self.connections, self.pending, self._waiting, self._over_rate):
            group.pop(connection, None)
        self._checking.pop(connection, None)
        if connection.task is not None:
            connection.task.cancel()

    def check_login(self, connection: ClientConnection, login: soup.Login) -> None:
        login = login._replace(user=self.authenticator.spelling(login.user))
        who = (connection.source, login.user)
        if countOf(self._checking.values(), who) >= MAX_LOGINS_AT_ONCE:
            self._turn_away(connection, "too many logins at once for one user")
            return
        self._checking[connection] = who
        connection.task = asyncio.create_task(self._log_in(connection, login))

    async def _log_in(self, connection: ClientConnection, login: soup.Login) -> None:
        admitted = await self.authenticator.admits(connection.source, login.user, login.password)
        self._checking.pop(connection, None)
        if not admitted:
            connection.refuse(soup.NOT_AUTHORIZED)
            return
        connection.user = login.user
        if login.session in ("", self.streams.current):
            if self._is_overtaken(connection):
                return
            self._replace(self.live, login.user)
        # The answers to an earlier connection's requests must be in the stream first.
        self.engine.when_durable(lambda: self._accept(connection, login))

    def _accept(self, connection: ClientConnection, login: soup.Login) -> None:
        session = login.session.removeprefix(soup.OBSERVER) or self.streams.current
        user = self.engine.market.users[login.user]
        if connection.state is not ConnectionState.CHECKING:
            return
        if not user.enabled or not self.streams.has(session):
            connection.refuse(soup.NO_SUCH_SESSION if user.enabled else soup.NOT_AUTHORIZED)
            return
        intake: Intake | Observer | None = None
        if login.session.startswith(soup.OBSERVER):
            observer = self._add_observer(connection, user)
            intake = observer if session == self.streams.current else None
        elif session != self.streams.current:
            self._replace(self._replaying, user.name)
            self._replaying[user.name] = connection
        elif self._is_overtaken(connection):
            return
        elif self._replace(self.live, user.name):
            self.engine.when_durable(lambda: self._accept(connection, login))
            return
        else:
            self.live[user.name] = connection
            self._expected_s.pop(user.name, None)
            intake = self._intakes.setdefault(user.name, Intake(self.engine, user))
        del self.pending[connection]
        closing = [
            c
            for c in self.connections
            if c.user == user.name and c.state is ConnectionState.CLOSING
        ]
        for each in closing[:-MAX_CLOSING]:
            each.abort()
        following = self.streams.next_sequence(session, user.name)
        sequence = min(login.sequence or following, following)
        where = {"user": user.name, "source": connection.source, "session": session}
        log.info("logged in", extra=where | {"sequence": sequence})
        connection.accept(session, sequence, intake)

    def _add_observer(self, connection: ClientConnection, user: User) -> Observer:
        observers = self._observers.setdefault(user.name, [])
        observers.append(connection)
        if len(observers) > MAX_OBSERVERS:
            observers[0].close(
                DisconnectReason.REPLACED.with_text(f"more than {MAX_OBSERVERS} observers")
            )
        fresh = TokenBucket(WORK_A_SECOND, WORK_AT_ONCE, self.engine.clock.steady_s())
        work = self._observers_work.setdefault(user.name, fresh)

        def is_ready() -> bool:
            # An answer is held in memory until it is read, so a user has one at a time.
            return connection.is_up_to_date() and not any(c.is_behind() for c in observers)

        return Observer(self.engine, user, work, is_ready, connection.send_aside)

    def _is_overtaken(self, connection: ClientConnection) -> bool:
        """Drops a login that comes late, on a connection older than the user's live one.

        Its client has given it up, and would stop for good if told that it was replaced.
        """
        live = self.live.get(connection.user)
        both = (each for each in self.connections if each is live or each is connection)
        if live is None or next(both) is live:
            return False
        connection.abort("a later connection of the same user has logged in")
        return True

    def _replace(self, group: dict[str, ClientConnection], user: str) -> bool:
        earlier = group.get(user)
        if earlier is not None:
            earlier.close(DisconnectReason.REPLACED.with_text("the same user logged in again"))
        return earlier is not None

    def sign_off(self, connection: ClientConnection, why: str = "") -> None:
        """The connection will send no more requests."""
        user = connection.user
        if why:
            who = {"user": user, "source": connection.source}
            log.info("connection closed", extra=who | {"cause": why})
        if self._replaying.get(user) is connection:
            del self._replaying[user]
        if connection.state is not ConnectionState.LEAVING and connection in self._observers.get(
            user, ()
        ):
            self._observers[user].remove(connection)
        if self.live.get(user) is not connection:
            return
        if connection.state is not ConnectionState.LEAVING:
            del self.live[user]
        self.engine.discard_queued(user)
        self._cancel_on_disconnect(user)

    def _cancel_on_disconnect(self, user: str) -> None:
        if self.engine.market.users[user].spec.cancel_on_disconnect:
            self.engine.execute(Disconnect(self.engine.advance(), user))

    def hold(self, connection: ClientConnection, over_rate: bool) -> None:
        (self._over_rate if over_rate else self._waiting)[connection] = None

    def _resume_waiting(self) -> None:
        self.turn += 1
        if self._waiting:
            # From the loop, not from the commit, so that a flood cannot keep other sockets unread.
            asyncio.get_running_loop().call_soon(self._serve_waiting)

    def _serve_waiting(self) -> None:
        """First come, first served: one that is left with more goes to the back."""
        for connection in list(self._waiting):
            if self.engine.room() <= 0:
                break
            self._waiting.pop(connection, None)
            connection.take_input()

    def _deliver(self, batch: Batch) -> None:
        for page in batch.sessions:
            for user, runs in page.reports.items():
                connection = self.live.get(user)
                if connection is not None:
                    connection.deliver(page.session, runs)
                for connection in tuple(self._observers.get(user, ())):
                    connection.deliver(page.session, runs)

    def _end_sessions(self, batch: Batch) -> None:
        if batch.changes_session():
            # The server ends these connections, so their users get time to come back.
            ended, self.live = self.live, {}
            self._expected_s |= dict.fromkeys(ended, self.now_s + soup.TIMEOUT_S)
            for user in ended:
                self.engine.discard_queued(user)
            for connection in [*ended.values(), *chain(*self._observers.values())]:
                connection.end_session()

    def drop_disabled(self) -> None:
        for connection in list(self.connections):
            user = self.engine.market.users.get(connection.user)
            if user is not None and not user.enabled:
                connection.leave(
                    DisconnectReason.DISABLED.with_text("the operator disabled this user")
                )


def _longest_idle(connections: dict[ClientConnection, None]) -> ClientConnection:
    """Silent and finished connections give way, so that holding sockets keeps nobody out."""
    idle = (ConnectionState.CONNECTED, ConnectionState.SECURING, ConnectionState.CLOSING)
    return next(each for each in connections if each.state in idle)
