"""Opens sessions at the exchange: with a password, with an earlier login's token, or as a guest.

See websocket.md#logging-in and watching.md#guests.
"""

import asyncio
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Final

from bursa_bridge.logins import ExchangeLogins, GatewayLocator, LoginThrottledError
from bursa_client import BacklogError, BursaClientError, LoginError, Session, UnsupportedError
from bursa_client.trading.session import parse_bookmark
from bursa_protocol import ProtocolError
from bursa_web.websocket.requests import ExchangeUnreachableError, WebLogin, WebRequestError

# A token expires when no connection has used it for this long.
TOKEN_LIFE_S: Final = 900
# If no other guest user is free, one whose visitor has been away for this long is reassigned.
GUEST_GRACE_S: Final = 60
MAX_TOKENS_PER_USER: Final = 8
_LOGIN_TIMEOUT_S: Final = 15


@dataclass
class LoginGrant:
    """A token and the credentials that it stands for.

    It is valid while any connection uses it, and for `TOKEN_LIFE_S` after the last one releases it.
    A refused login never ends it, because a stranger could cause one.
    """

    user: str
    password: str = field(repr=False)
    token: str = field(default_factory=lambda: secrets.token_urlsafe(24), repr=False)
    connections: int = 0
    released_at_s: float = 0
    is_revoked: bool = False
    # For a guest, the position in the user's reports at which this visitor's own reports begin.
    first_bookmark: str = ""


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
        self.exchange = ExchangeLogins(gateway, clock)
        self._clock = clock
        # The grants by token. A revoked one stays here until its last session has closed.
        self._grants: dict[str, LoginGrant] = {}

    async def open(
        self, request: WebLogin, source: str, **options: Any
    ) -> tuple[Session, LoginGrant]:
        """Logs in, and returns the session with its grant, which the caller must later `release`.

        `options` are passed to `connect`. Raises `WebRequestError` if the login fails.
        """
        if bool(request.user) + bool(request.token) + request.guest != 1:
            raise WebRequestError("give exactly one of user (with password), token and guest")
        grant = self._grant_for(request)
        bookmark = "" if request.guest else _not_before(request.bookmark, grant.first_bookmark)
        grant.connections += 1
        try:
            session = await self._connect(source, grant, options | {"bookmark": bookmark})
            if grant.is_revoked:
                with suppress(BursaClientError):
                    await session.close()
                raise WebRequestError("that login has expired")
        except BaseException:
            self.release(grant)
            if request.guest:
                self.revoke(grant)
            raise
        grant.user = session.user
        if request.guest:
            grant.first_bookmark = session.bookmark
        self._store(grant)
        return session, grant

    def release(self, grant: LoginGrant) -> None:
        """Records that one connection has stopped using a grant. Its token stays valid."""
        grant.connections -= 1
        grant.released_at_s = self._clock()

    def revoke(self, grant: LoginGrant) -> None:
        """Makes a grant's token invalid. It does not end the sessions that are open."""
        grant.is_revoked = True

    async def _connect(self, source: str, grant: LoginGrant, options: dict[str, Any]) -> Session:
        try:
            async with asyncio.timeout(_LOGIN_TIMEOUT_S):
                return await self.exchange.connect(source, grant.user, grant.password, **options)
        except (LoginError, LoginThrottledError, UnsupportedError, ValueError) as error:
            raise WebRequestError(str(error)) from None
        except BacklogError:
            raise WebRequestError("too many reports have been made since that bookmark") from None
        except (BursaClientError, ProtocolError, TimeoutError) as error:
            raise ExchangeUnreachableError(str(error) or "the exchange does not answer") from None

    def _grant_for(self, request: WebLogin) -> LoginGrant:
        """Returns the grant for a login, after forgetting those that have ended."""
        for grant in list(self._grants.values()):
            if self._idle_s(grant) > TOKEN_LIFE_S or (grant.is_revoked and not grant.connections):
                del self._grants[grant.token]
        if request.user:
            return LoginGrant(request.user, request.password)
        if request.guest:
            return self._assign_guest()
        if request.token not in self._grants or self._grants[request.token].is_revoked:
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
        users_grants = [
            g for g in self._grants.values() if g.user == grant.user and not g.is_revoked
        ]
        for oldest in users_grants[:-MAX_TOKENS_PER_USER]:
            self.revoke(oldest)

    def _idle_s(self, grant: LoginGrant) -> float:
        return 0 if grant.connections else self._clock() - grant.released_at_s


def _not_before(bookmark: str, first: str) -> str:
    """Returns `bookmark`, or `first` if that is later, so that no earlier reports are replayed."""
    if not bookmark or not first:
        return bookmark
    partitions = first.count(";") + 1
    try:
        wanted, allowed = (parse_bookmark(each, partitions) for each in (bookmark, first))
    except ValueError as error:
        raise WebRequestError(str(error)) from None
    return bookmark if all(w >= a for w, a in zip(wanted, allowed, strict=True)) else first
