"""Checks passwords off the event loop, and slows down guessing."""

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

# Failures allowed at once, and then each minute.
FAILURES_PER_USER_AND_SOURCE: Final = 5
FAILURES_PER_SOURCE: Final = 30

log = logging.getLogger("bursa.gateway")


class Authenticator:
    """Failures count against their source, so nobody can lock a user out from elsewhere.

    `quick_hashes`, by user, are what a leader shares with its standbys: cluster/logins.py.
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
        # Pairs that got in before: a neighbour's guessing at other names does not bar them.
        self._known: set[tuple[str, str]] = set()
        # Logins that need a hash queue before they are charged, or a crowd would bar itself.
        self._turn = asyncio.Lock()
        # One hash at a time, so that logins can never take more than one core.
        self._hashing = asyncio.Lock()
        # For each user, a keyed digest of its stored hash and the password that matched it. All
        # users log in again as the day turns, and must not have to queue for a hash each.
        self._verified: dict[str, bytes] = {}
        # By name in lower case, for that many users. Users are never removed.
        self._spellings: dict[str, str] = {}
        self._spelt = 0
        self._key = secrets.token_bytes(32)

    def spelling(self, name: str) -> str:
        """The user's name as configured. SoupBinTCP ignores case, unless that leaves two."""
        if name in self._market.users:
            return name
        if self._spelt != len(self._market.users):
            self._spelt = len(self._market.users)
            self._spellings = {}
            for each in self._market.users:
                self._spellings[each.lower()] = "" if each.lower() in self._spellings else each
        return self._spellings.get(name.lower()) or name

    async def admits(self, source: str, name: str, password: str) -> bool:
        async with nullcontext() if name in self._verified else self._turn:
            cause = await self._objection(source, name, password)
        if cause:
            self.failures += 1
            # A name that is no user's may be a password typed in the wrong place.
            user = name if name in self._market.users else "(unknown)"
            log.warning("login refused", extra={"user": user, "source": source, "cause": cause})
        elif len(self._known) < MAX_BUCKETS:
            self._known.add((source, name))
        return not cause

    async def _objection(self, source: str, name: str, password: str) -> str:
        now_s = self._steady_s()
        buckets = [self._by_pair.of((source, name), now_s)]
        if (source, name) not in self._known:
            buckets.append(self._by_source.of(source, now_s))
        if not all(bucket.available(now_s) for bucket in buckets):
            return "too many failed logins"
        # Paid in advance, so that hanging up before the verdict earns no free guess.
        for bucket in buckets:
            bucket.tokens -= 1
        user = self._market.users.get(name)
        stored = "" if user is None else user.spec.password_hash
        if not await self._matches(name, password, stored) or not user:
            return "wrong user or password"
        for bucket in buckets:
            bucket.tokens += 1
        return "" if user.enabled else "the user is disabled"

    async def _matches(self, name: str, password: str, stored: str) -> bool:
        digest = hmac.digest(self._key, f"{stored} {password}".encode(), "sha256")
        if hmac.compare_digest(digest, self._verified.get(name, b"")):
            return True
        async with self._hashing:
            matches = await self._hash_and_compare(name, password, stored)
        if matches:
            self._verified[name] = digest
        return matches

    async def _hash_and_compare(self, name: str, password: str, stored: str) -> bool:
        aside = partial(asyncio.get_running_loop().run_in_executor, None)
        if self._quick_hashes is None:
            return await aside(passwords.matches, password, stored)
        quick = await aside(passwords.quick_hash, password, stored)
        if hmac.compare_digest(quick, self._quick_hashes.get(name, b"")):
            return True
        matches: bool = await aside(passwords.matches, password, stored)
        if matches:
            self._quick_hashes[name] = quick
        return matches
