"""Opens sessions at the exchange: with a password, with an earlier login's token, or as a guest.

See websocket.md#logging-in and watching.md#guests.
"""

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Any, Final

from bursa_bridge.logins import ExchangeLogins, GatewayLocator, LoginThrottledError
from bursa_client import BacklogError, BursaClientError, LoginError, Session, UnsupportedError
from bursa_client.bridging import close_session
from bursa_client.trading.session import parse_bookmark
from bursa_protocol import ProtocolError
from bursa_web.websocket.grants import GrantStore, LoginGrant, key_of
from bursa_web.websocket.requests import ExchangeUnreachableError, WebLogin, WebRequestError

# A token expires when no connection has used it for this long.
TOKEN_LIFE_S: Final = 7 * 86_400
# If no other guest user is free, one whose visitor has been away for this long is reassigned.
GUEST_GRACE_S: Final = 3600
MAX_TOKENS_PER_USER: Final = 8
_LOGIN_TIMEOUT_S: Final = 15
# The page forgets its token when it gets this text.
_EXPIRED: Final = "that login has expired"


class WebLoginManager:
    """Logs WebSocket clients in to the exchange, and keeps their tokens in `store`.

    `guests` maps user names to passwords. Any visitor may ask to be logged in as one of them.
    `reset_accounts` is first called, in a thread, with that user's accounts. It may raise
    `BursaClientError`. A test can give a `clock` in place of the real ones.
    """

    def __init__(
        self,
        gateway: GatewayLocator,
        guests: Mapping[str, str],
        store: GrantStore,
        reset_accounts: Callable[[list[str]], object] | None = None,
        clock: Callable[[], float] | None = None,
    ) -> None:
        self.guests = {user.lower(): password for user, password in guests.items()}
        # Every session that may trade (not an observer) stays in here until it has closed.
        self.trading_sessions: set[Session] = set()
        self.exchange = ExchangeLogins(gateway, clock or time.monotonic)
        self._clock = clock or time.time
        self._store = store
        self._reset_accounts = reset_accounts
        # The grants by key. A revoked one stays here until its last session has closed.
        self._grants = {
            grant.key: grant
            for grant in store.load(self._clock())
            if grant.encrypted_password or grant.user.lower() in self.guests
        }

    async def open(self, request: WebLogin, source: str, **options: Any) -> tuple[LoginGrant, str]:
        """Logs in, and returns the grant and the bookmark at which the session's reports start.

        The caller must later `release` the grant. `options` are passed to `connect`, and give the
        caller the session. Raises `WebRequestError` if the login fails.
        """
        if bool(request.user) + bool(request.token) + request.guest != 1:
            raise WebRequestError("give exactly one of user (with password), token and guest")
        grant = self._grant_for(request)
        bookmark = "" if request.guest else _not_before(request.bookmark, grant.first_bookmark)
        grant.connections += 1
        session = None
        try:
            session = await self._connect(
                source, grant, request.guest, options | {"bookmark": bookmark}
            )
            grant.user, bookmark = session.user, session.bookmark
            if request.guest:
                grant.first_bookmark = bookmark
            self._add(grant)
            await self._store.save(grant)
            if grant.is_revoked:
                raise WebRequestError(_EXPIRED)
        except BaseException:
            if not request.token:
                grant.is_revoked = True
            try:
                if session is not None:
                    await close_session(session)
            finally:
                self.release(grant)
            raise
        return grant, bookmark

    def release(self, grant: LoginGrant) -> None:
        """Records that one connection has stopped using a grant. Its token stays valid."""
        grant.connections -= 1
        grant.released_at_s = self._clock()
        if grant.key in self._grants:
            self._store.save(grant)

    def revoke(self, grant: LoginGrant) -> asyncio.Future[None]:
        """Makes a grant's token invalid. It does not end the sessions that are open.

        The result is done once that is durable.
        """
        grant.is_revoked = True
        return self._store.save(grant)

    def password_of(self, grant: LoginGrant) -> str:
        password = grant.password()
        return self.guests[grant.user.lower()] if password is None else password

    async def _connect(
        self, source: str, grant: LoginGrant, is_new_guest: bool, options: dict[str, Any]
    ) -> Session:
        login = (source, grant.user, self.password_of(grant))
        try:
            async with asyncio.timeout(_LOGIN_TIMEOUT_S):
                if is_new_guest and self._reset_accounts is not None:
                    # Only a login with the right password can learn which accounts to reset.
                    observer = await self.exchange.connect(
                        *login, {}, observe=True, portfolio=False
                    )
                    try:
                        accounts = [balance.account for balance in await observer.balances()]
                    finally:
                        await close_session(observer)
                    await asyncio.to_thread(self._reset_accounts, accounts)
                return await self.exchange.connect(*login, **options)
        except (LoginError, LoginThrottledError, UnsupportedError, ValueError) as error:
            raise WebRequestError(str(error)) from None
        except BacklogError:
            raise WebRequestError("too many reports have been made since that bookmark") from None
        except (BursaClientError, ProtocolError, TimeoutError) as error:
            raise ExchangeUnreachableError(str(error) or "the exchange does not answer") from None

    def _grant_for(self, request: WebLogin) -> LoginGrant:
        """Returns the grant for a login, after forgetting those that have ended."""
        for grant in list(self._grants.values()):
            if self._idle_s(grant) > TOKEN_LIFE_S:
                self.revoke(grant)
            if grant.is_revoked and not grant.connections:
                del self._grants[grant.key]
        if request.user:
            return LoginGrant.new(request.user, request.password)
        if request.guest:
            return self._assign_guest()
        found = self._grants.get(key_of(request.token))
        if found is None or found.is_revoked:
            raise WebRequestError(_EXPIRED)
        found.token = request.token
        return found

    def _assign_guest(self) -> LoginGrant:
        """Picks the guest user that has been idle longest, and revokes its earlier tokens."""
        if not self.guests:
            raise WebRequestError("this site has no guest logins")
        grants_of: dict[str, list[LoginGrant]] = {user: [] for user in self.guests}
        for grant in self._grants.values():
            grants_of.get(grant.user.lower(), []).append(grant)
        idle_s = {
            user: min(map(self._idle_s, grants), default=float("inf"))
            for user, grants in grants_of.items()
        }
        user = max(idle_s, key=idle_s.__getitem__)
        if idle_s[user] < GUEST_GRACE_S:
            raise WebRequestError("every guest login is in use: try again later")
        for grant in grants_of[user]:
            self.revoke(grant)
        # Among the free users, the one that was assigned longest ago comes first.
        self.guests[user] = self.guests.pop(user)
        grant = LoginGrant.new(user, None)
        self._add(grant)
        return grant

    def _add(self, grant: LoginGrant) -> None:
        """Makes a grant's token valid, and revokes the user's oldest if it has too many."""
        self._grants[grant.key] = grant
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
