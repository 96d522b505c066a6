"""Who may open a session: by a password, by the token of an earlier login, or as a guest."""

import asyncio
import secrets
import ssl
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil
from typing import Any, Final
from weakref import WeakValueDictionary

from bursa_bridge.login_throttle import LoginThrottle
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
from bursa_web.websocket.requests import Login, RefusedError, UnreachableError

TOKEN_LIFE_S: Final = 900
# A guest that has been away for this long gives way when no other is free.
GUEST_GRACE_S: Final = 60
MAX_TOKENS_PER_USER: Final = 8
_MAX_AT_ONCE: Final = 8
_MAX_KNOWN: Final = 10_000
_DEADLINE_S: Final = 15


@dataclass(frozen=True)
class Gateway:
    """`locate` gives its address, or raises BursaClientError."""

    locate: Callable[[], str]
    tls: ssl.SSLContext | None = None


@dataclass
class Grant:
    """What a token stands for. It lasts while a connection holds it, and a while after."""

    user: str
    password: str = field(repr=False)
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24), repr=False)
    holders: int = 0
    left_s: float = 0


class _WrongPasswordError(RefusedError):
    pass


class Logins:
    """`guests` are users, with their passwords, that are lent to whoever asks."""

    def __init__(
        self,
        gateway: Gateway,
        guests: Mapping[str, str],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        # The one that was lent longest ago is first.
        self.guests = dict(guests)
        # The sessions that are no observers, until they have closed.
        self.trading: set[Session] = set()
        self._gateway = gateway
        self._clock = clock
        self._grants: dict[str, Grant] = {}
        self._throttle = LoginThrottle(clock)
        # Each user and source that a login has succeeded with.
        self._known: set[tuple[str, str]] = set()
        # Logins queue before they are charged, or a classroom would bar itself.
        self._turn = asyncio.Semaphore(_MAX_AT_ONCE)
        self._user_turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def open(self, request: Login, source: str, **options: Any) -> tuple[Session, Grant]:
        """The caller is to `release` the grant. `options` are those of `connect`."""
        if bool(request.user) + bool(request.token) + request.guest != 1:
            raise RefusedError("give one of user (with password), token and guest")
        if not request.user:
            async with self._turn:
                return await self._open(self._grant_for(request), request.guest, options)
        # As the exchange reads it.
        user = request.user.strip().lower()
        async with self._user_turns.setdefault(user, asyncio.Lock()), self._turn:
            who = (user, source, (user, source) in self._known)
            if wait_s := self._throttle.wait_s(*who):
                raise RefusedError(f"too many failed logins: try again in {ceil(wait_s)} seconds")
            # Paid in advance, so that hanging up before the verdict earns no free guess.
            self._throttle.charge(*who)
            try:
                opened = await self._open(Grant(request.user, request.password), False, options)
            except RefusedError as error:
                if not isinstance(error, _WrongPasswordError):
                    self._throttle.charge(*who, -1)
                raise
            self._throttle.charge(*who, -1)
            if len(self._known) < _MAX_KNOWN:
                self._known.add((user, source))
            return opened

    async def _open(
        self, grant: Grant, is_lent: bool, options: dict[str, Any]
    ) -> tuple[Session, Grant]:
        grant.holders += 1
        try:
            session = await self._connect(grant, options)
        except BaseException as error:
            self.release(grant)
            if is_lent or isinstance(error, _WrongPasswordError):
                self.revoke(grant)
            raise
        grant.user = session.user
        self._keep(grant)
        return session, grant

    def release(self, grant: Grant) -> None:
        grant.holders -= 1
        grant.left_s = self._clock()

    def revoke(self, grant: Grant) -> None:
        self._grants.pop(grant.token, None)

    async def _connect(self, grant: Grant, options: dict[str, Any]) -> Session:
        try:
            async with asyncio.timeout(_DEADLINE_S):
                address, tls = self._gateway.locate(), self._gateway.tls
                return await connect(address, grant.user, grant.password, tls=tls, **options)
        except (BookmarkError, UnsupportedError, ValueError) as error:
            raise RefusedError(str(error)) from None
        except LoginError as error:
            raise _WrongPasswordError(str(error)) from None
        except BacklogError:
            raise RefusedError("too many reports have been made since that bookmark") from None
        except (BursaClientError, ProtocolError, TimeoutError) as error:
            raise UnreachableError(str(error) or "the exchange does not answer") from None

    def _grant_for(self, request: Login) -> Grant:
        for grant in list(self._grants.values()):
            if self._away_s(grant) > TOKEN_LIFE_S:
                self.revoke(grant)
        if request.guest:
            return self._lend()
        if request.token not in self._grants:
            raise RefusedError("that login has expired")
        return self._grants[request.token]

    def _lend(self) -> Grant:
        if not self.guests:
            raise RefusedError("this site has no guest logins")
        held: dict[str, list[Grant]] = {user.lower(): [] for user in self.guests}
        for grant in self._grants.values():
            held.get(grant.user.lower(), []).append(grant)
        away_s = {
            user: min(map(self._away_s, held[user.lower()]), default=float("inf"))
            for user in self.guests
        }
        user = max(away_s, key=away_s.__getitem__)
        if away_s[user] < GUEST_GRACE_S:
            raise RefusedError("every guest login is in use: try again in a minute")
        for grant in held[user.lower()]:
            self.revoke(grant)
        self.guests[user] = self.guests.pop(user)
        grant = Grant(user, self.guests[user])
        self._keep(grant)
        return grant

    def _keep(self, grant: Grant) -> None:
        self._grants[grant.token] = grant
        same = [each for each in self._grants.values() if each.user == grant.user]
        for each in same[:-MAX_TOKENS_PER_USER]:
            self.revoke(each)

    def _away_s(self, grant: Grant) -> float:
        return 0 if grant.holders else self._clock() - grant.left_s
