"""Opens sessions at the exchange: with a password, with an earlier login's token, or as a guest.

See websocket.md#logging-in and watching.md#guests.
"""

import asyncio
import secrets
import ssl
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil
from typing import Any, Final
from weakref import WeakValueDictionary

from bursa_bridge.login_throttle import BridgeLoginThrottle
from bursa_client import (
    BacklogError,
    BookmarkError,
    BursaClientError,
    LoginError,
    Session,
    UnsupportedError,
    connect,
)
from bursa_protocol import ProtocolError
from bursa_web.websocket.requests import ExchangeUnreachableError, WebLogin, WebRequestError

# A token expires when no connection has used it for this long.
TOKEN_LIFE_S: Final = 900
# If no other guest user is free, one whose visitor has been away for this long is reassigned.
GUEST_GRACE_S: Final = 60
MAX_TOKENS_PER_USER: Final = 8
_MAX_CONCURRENT_LOGINS: Final = 8
_MAX_KNOWN_SOURCES: Final = 10_000
_LOGIN_TIMEOUT_S: Final = 15


@dataclass(frozen=True)
class GatewayLocator:
    """How to reach the gateway. `locate` returns its address, or raises `BursaClientError`."""

    locate: Callable[[], str]
    tls: ssl.SSLContext | None = None


@dataclass
class LoginGrant:
    """A token and the credentials that it stands for.

    It is valid while any connection uses it, and for `TOKEN_LIFE_S` after the last one releases it.
    """

    user: str
    password: str = field(repr=False)
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24), repr=False)
    connections: int = 0
    released_at_s: float = 0


class _WrongPasswordError(WebRequestError):
    """The exchange refused the login, so it counts as a failure in the throttle."""


class WebLoginManager:
    """Logs WebSocket clients in to the exchange, and keeps their tokens.

    `guests` maps user names to passwords. Any visitor may ask to be logged in as one of them.
    """

    def __init__(
        self,
        gateway: GatewayLocator,
        guests: Mapping[str, str],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        # The guest that was assigned longest ago comes first.
        self.guests = dict(guests)
        # Every session that may trade (not an observer) stays in here until it has closed.
        self.trading_sessions: set[Session] = set()
        self._gateway = gateway
        self._clock = clock
        self._grants: dict[str, LoginGrant] = {}
        self._throttle = BridgeLoginThrottle(clock)
        # The (user, source) pairs that have logged in successfully before.
        self._known_sources: set[tuple[str, str]] = set()
        # A login counts as failed until it succeeds. Logins therefore queue before they are
        # counted. Otherwise a classroom behind one address would lock itself out.
        self._login_slots = asyncio.Semaphore(_MAX_CONCURRENT_LOGINS)
        self._user_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def open(
        self, request: WebLogin, source: str, **options: Any
    ) -> tuple[Session, LoginGrant]:
        """Logs in, and returns the session with its grant, which the caller must later `release`.

        `options` are passed to `connect`. Raises `WebRequestError` if the login fails.
        """
        if bool(request.user) + bool(request.token) + request.guest != 1:
            raise WebRequestError("give exactly one of user (with password), token and guest")
        if not request.user:
            async with self._login_slots:
                return await self._open(self._grant_for(request), request.guest, options)
        # The exchange normalizes a name in the same way.
        user = request.user.strip().lower()
        async with self._user_locks.setdefault(user, asyncio.Lock()), self._login_slots:
            attempt = (user, source, (user, source) in self._known_sources)
            if wait_s := self._throttle.wait_s(*attempt):
                raise WebRequestError(
                    f"too many failed logins: try again in {ceil(wait_s)} seconds"
                )
            # The failure is counted in advance and refunded later, so that a client cannot get a
            # free guess by disconnecting before the answer.
            self._throttle.charge(*attempt)
            try:
                opened = await self._open(
                    LoginGrant(request.user, request.password), False, options
                )
            except WebRequestError as error:
                if not isinstance(error, _WrongPasswordError):
                    self._throttle.charge(*attempt, -1)
                raise
            self._throttle.charge(*attempt, -1)
            if len(self._known_sources) < _MAX_KNOWN_SOURCES:
                self._known_sources.add((user, source))
            return opened

    def release(self, grant: LoginGrant) -> None:
        """Records that one connection has stopped using a grant. Its token stays valid."""
        grant.connections -= 1
        grant.released_at_s = self._clock()

    def revoke(self, grant: LoginGrant) -> None:
        """Makes a grant's token invalid. Sessions that are already open continue."""
        self._grants.pop(grant.token, None)

    async def _open(
        self, grant: LoginGrant, is_new_guest: bool, options: dict[str, Any]
    ) -> tuple[Session, LoginGrant]:
        grant.connections += 1
        try:
            session = await self._connect(grant, options)
        except BaseException as error:
            self.release(grant)
            if is_new_guest or isinstance(error, _WrongPasswordError):
                self.revoke(grant)
            raise
        grant.user = session.user
        self._store(grant)
        return session, grant

    async def _connect(self, grant: LoginGrant, options: dict[str, Any]) -> Session:
        try:
            async with asyncio.timeout(_LOGIN_TIMEOUT_S):
                address, tls = self._gateway.locate(), self._gateway.tls
                return await connect(address, grant.user, grant.password, tls=tls, **options)
        except (BookmarkError, UnsupportedError, ValueError) as error:
            raise WebRequestError(str(error)) from None
        except LoginError as error:
            raise _WrongPasswordError(str(error)) from None
        except BacklogError:
            raise WebRequestError("too many reports have been made since that bookmark") from None
        except (BursaClientError, ProtocolError, TimeoutError) as error:
            raise ExchangeUnreachableError(str(error) or "the exchange does not answer") from None

    def _grant_for(self, request: WebLogin) -> LoginGrant:
        """Returns the grant for a login by token or as a guest, after dropping expired grants."""
        for grant in list(self._grants.values()):
            if self._idle_s(grant) > TOKEN_LIFE_S:
                self.revoke(grant)
        if request.guest:
            return self._assign_guest()
        if request.token not in self._grants:
            raise WebRequestError("that login has expired")
        return self._grants[request.token]

    def _assign_guest(self) -> LoginGrant:
        """Picks the guest user that has been idle longest, and revokes its earlier tokens."""
        if not self.guests:
            raise WebRequestError("this site has no guest logins")
        grants_of: dict[str, list[LoginGrant]] = {user.lower(): [] for user in self.guests}
        for grant in self._grants.values():
            grants_of.get(grant.user.lower(), []).append(grant)
        idle_s = {
            user: min(map(self._idle_s, grants_of[user.lower()]), default=float("inf"))
            for user in self.guests
        }
        user = max(idle_s, key=idle_s.__getitem__)
        if idle_s[user] < GUEST_GRACE_S:
            raise WebRequestError("every guest login is in use: try again in a minute")
        for grant in grants_of[user.lower()]:
            self.revoke(grant)
        self.guests[user] = self.guests.pop(user)
        grant = LoginGrant(user, self.guests[user])
        self._store(grant)
        return grant

    def _store(self, grant: LoginGrant) -> None:
        """Makes a grant's token valid, and revokes the user's oldest if it has too many."""
        self._grants[grant.token] = grant
        users_grants = [other for other in self._grants.values() if other.user == grant.user]
        for oldest in users_grants[:-MAX_TOKENS_PER_USER]:
            self.revoke(oldest)

    def _idle_s(self, grant: LoginGrant) -> float:
        return 0 if grant.connections else self._clock() - grant.released_at_s
