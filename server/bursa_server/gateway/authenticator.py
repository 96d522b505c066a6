"""Checks passwords outside the event loop, and limits the rate of failed logins."""

import asyncio
import hmac
import logging
import secrets
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Final, NamedTuple
from weakref import WeakValueDictionary

from bursa_net.login_throttle import LoginThrottle
from bursa_net.token_bucket import TokenBucket
from bursa_protocol.login_options import LoginOptions
from bursa_server.config import passwords
from bursa_server.market.state import Market

# The limits on failed logins for an address that is only claimed. They are below the limits of the
# source that makes the claim, so that one visitor cannot use up what a bridge's visitors share.
CLAIMED_FAILURES_PER_USER: Final = 3
CLAIMED_FAILURES: Final = 20
# Logins never use more cores than this. With one, a large class would take too long to log in.
HASHES_AT_ONCE: Final = 2

log = logging.getLogger("bursa.gateway")


class LoginOrigin(NamedTuple):
    """Where a login comes from.

    `source` is the connection's own source, or the one that a bridge has forwarded along with the
    bridge token. An address that is forwarded without the token could be forged, so it is only
    `claimed`. It divides the failures that `source` is allowed, and does not replace `source`.
    """

    source: str
    claimed: str = ""


class Authenticator:
    """Checks logins against the market's users.

    Failures count against the address that they come from, so nobody can lock a user out from
    another address. `quick_hashes` holds the cheaper password hashes, by user, that a leader shares
    with its standbys. See cluster/logins.py.
    """

    def __init__(
        self,
        market: Market,
        steady_s: Callable[[], float],
        quick_hashes: dict[str, bytes] | None = None,
        bridge_token: str = "",
    ) -> None:
        self._quick_hashes = quick_hashes
        self.failures = 0
        self._market = market
        self._steady_s = steady_s
        self._bridge_token = bridge_token.encode()
        self._throttle = LoginThrottle(steady_s)
        self._claimed_throttle = LoginThrottle(
            steady_s, CLAIMED_FAILURES_PER_USER, CLAIMED_FAILURES
        )
        # A source's logins that need a hash wait in its queue before they take a token. Otherwise
        # many valid logins would empty its token bucket while they waited, and be refused. Sources
        # also take turns at the hash in this way.
        self._login_queues: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        self._hash_slots = asyncio.Semaphore(HASHES_AT_ONCE)
        # For each user, a keyed digest of its stored hash and the password that matched. All users
        # log in again when the session changes, and this saves them from queueing for a hash.
        self._verified: dict[str, bytes] = {}
        # An index of user names, and the number of users that it covers. Users are never removed,
        # so the index is current as long as that number is.
        self._names_by_lower_case: dict[str, str] = {}
        self._users_indexed = 0
        self._key = secrets.token_bytes(32)

    def canonical_name(self, name: str) -> str:
        """Returns the user's name as it is configured, because SoupBinTCP ignores case in names.

        The name is returned unchanged if it matches no user, or several users who differ only in
        case.
        """
        if name in self._market.users:
            return name
        if self._users_indexed != len(self._market.users):
            self._users_indexed = len(self._market.users)
            self._names_by_lower_case = {}
            for user_name in self._market.users:
                lower = user_name.lower()
                is_ambiguous = lower in self._names_by_lower_case
                self._names_by_lower_case[lower] = "" if is_ambiguous else user_name
        return self._names_by_lower_case.get(name.lower()) or name

    def origin_of(self, peer: str, options: LoginOptions) -> LoginOrigin:
        """Returns the origin of a login that came with these options from the source `peer`."""
        token = options.bridge_token.encode()
        if token and hmac.compare_digest(token, self._bridge_token):
            return LoginOrigin(options.forwarded_for or peer)
        if token:
            log.warning("a login has a wrong bridge token", extra={"source": peer})
        return LoginOrigin(peer, options.forwarded_for)

    async def authenticate(self, origin: LoginOrigin, name: str, password: str) -> bool:
        """Returns whether the login is accepted, and logs the cause if it is not."""
        queue = self._login_queues.setdefault(origin.source, asyncio.Semaphore(HASHES_AT_ONCE))
        async with nullcontext() if name in self._verified else queue:
            cause = await self._refusal_cause(origin, name, password)
        if cause:
            self.failures += 1
            # An unknown name is not logged, because it may be a password typed in the wrong field.
            user = name if name in self._market.users else "(unknown)"
            where = {key: value for key, value in origin._asdict().items() if value}
            log.warning("login refused", extra={"user": user, **where, "cause": cause})
            return False
        self._throttle.record_success(origin.source, name)
        if origin.claimed:
            self._claimed_throttle.record_success(origin, name)
        return True

    def _buckets(self, origin: LoginOrigin, name: str) -> list[TokenBucket]:
        if not origin.claimed:
            return self._throttle.buckets(origin.source, name)
        buckets = self._claimed_throttle.buckets(origin, name)
        # Only someone who has the password can make a claimed address known.
        if not self._claimed_throttle.is_known(origin, name):
            buckets += self._throttle.buckets(origin.source, name)
        return buckets

    async def _refusal_cause(self, origin: LoginOrigin, name: str, password: str) -> str:
        """Returns the reason to refuse the login, or "" if it is valid."""
        buckets = self._buckets(origin, name)
        if not all(bucket.available(self._steady_s()) for bucket in buckets):
            return "too many failed logins"
        # The token is taken before the check and returned on success, so that a client cannot get a
        # free guess by disconnecting early.
        for bucket in buckets:
            bucket.tokens -= 1
        user = self._market.users.get(name)
        stored_hash = "" if user is None else user.spec.password_hash
        if not await self._matches(name, password, stored_hash) or not user:
            return "wrong user or password"
        for bucket in buckets:
            bucket.tokens += 1
        return "" if user.enabled else "the user is disabled"

    async def _matches(self, name: str, password: str, stored_hash: str) -> bool:
        digest = hmac.digest(self._key, f"{stored_hash} {password}".encode(), "sha256")
        if hmac.compare_digest(digest, self._verified.get(name, b"")):
            return True
        async with self._hash_slots:
            matches = await self._hash_and_compare(name, password, stored_hash)
        if matches:
            self._verified[name] = digest
        return matches

    async def _hash_and_compare(self, name: str, password: str, stored_hash: str) -> bool:
        in_thread = partial(asyncio.get_running_loop().run_in_executor, None)
        if self._quick_hashes is None:
            return await in_thread(passwords.matches, password, stored_hash)
        quick = await in_thread(passwords.quick_hash, password, stored_hash)
        if hmac.compare_digest(quick, self._quick_hashes.get(name, b"")):
            return True
        matches: bool = await in_thread(passwords.matches, password, stored_hash)
        if matches:
            self._quick_hashes[name] = quick
        return matches
