"""Checks passwords outside the event loop, and limits the rate of failed logins."""

import asyncio
import hmac
import logging
import secrets
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Final

from bursa_server.config import passwords
from bursa_server.market.state import Market
from bursa_server.runtime.token_bucket import MAX_BUCKETS, TokenBuckets

# The number of failed logins that are allowed in a burst, and then in each minute.
FAILURES_PER_USER_AND_SOURCE: Final = 5
FAILURES_PER_SOURCE: Final = 30

log = logging.getLogger("bursa.gateway")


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
    ) -> None:
        self._quick_hashes = quick_hashes
        self.failures = 0
        self._market = market
        self._steady_s = steady_s
        self._by_pair = TokenBuckets(
            FAILURES_PER_USER_AND_SOURCE / 60, FAILURES_PER_USER_AND_SOURCE
        )
        self._by_source = TokenBuckets(FAILURES_PER_SOURCE / 60, FAILURES_PER_SOURCE)
        # The (source, user) pairs that have logged in before. They are exempt from the limit per
        # source, so that someone who guesses other names from the same address cannot block them.
        self._known_pairs: set[tuple[str, str]] = set()
        # Logins that need a hash wait here before they take a token. Otherwise many valid logins
        # from one source would empty its token bucket while they waited, and be refused.
        self._login_queue = asyncio.Lock()
        # Only one hash is computed at a time, so logins never use more than one core.
        self._hash_lock = asyncio.Lock()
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

    async def authenticate(self, source: str, name: str, password: str) -> bool:
        """Returns whether the login is accepted, and logs the cause if it is not."""
        async with nullcontext() if name in self._verified else self._login_queue:
            cause = await self._refusal_cause(source, name, password)
        if cause:
            self.failures += 1
            # An unknown name is not logged, because it may be a password typed in the wrong field.
            user = name if name in self._market.users else "(unknown)"
            log.warning("login refused", extra={"user": user, "source": source, "cause": cause})
        elif len(self._known_pairs) < MAX_BUCKETS:
            self._known_pairs.add((source, name))
        return not cause

    async def _refusal_cause(self, source: str, name: str, password: str) -> str:
        """Returns the reason to refuse the login, or "" if it is valid."""
        now_s = self._steady_s()
        buckets = [self._by_pair.bucket_for((source, name), now_s)]
        if (source, name) not in self._known_pairs:
            buckets.append(self._by_source.bucket_for(source, now_s))
        if not all(bucket.available(now_s) for bucket in buckets):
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
        async with self._hash_lock:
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
