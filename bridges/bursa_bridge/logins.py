"""Logs a bridge's clients in to the exchange. See limits.md#logging-in.

Every login names the client's own address, so that the exchange counts a failure against that
address and not against the bridge. The exchange is what limits guessing. The bridge counts failures
too, only to spare the exchange the attempts that it would refuse, and to tell the client why.
"""

import asyncio
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import ceil
from typing import Any, Final
from weakref import WeakValueDictionary

from bursa_client import BookmarkError, DisconnectedError, LoginError, Session
from bursa_client.arguments import parse_addresses
from bursa_client.bridging import connect_with, read_stream
from bursa_net.login_throttle import LoginThrottle
from bursa_protocol import soup
from bursa_protocol.faults import BridgeFault
from bursa_protocol.login_options import LoginOptions

# The most logins in progress. Further ones wait, so that the gateway's own limits are not reached.
_MAX_LOGINS_AT_ONCE: Final = 64
_MAX_LOGINS_PER_SOURCE: Final = 4
# An estimate of the memory that one report or one live order takes in the client library.
HELD_REPORT_BYTES: Final = 1000

# How a bridge carries out each fault that a sandbox may inject. The argument is the fault's count.
FaultHandlers = Mapping[BridgeFault, Callable[[int], None]]


@dataclass(frozen=True)
class GatewayLocator:
    """How to reach the gateway.

    `locate` returns its address, which a restart may change, or raises `BursaClientError`.
    `bridge_token` returns the exchange's bridge token, or "" if the bridge does not have it.
    """

    locate: Callable[[], str]
    tls: ssl.SSLContext | None = None
    bridge_token: Callable[[], str] = lambda: ""


class LoginThrottledError(Exception):
    """The login was not tried, because too many have failed from its source."""


class ExchangeLogins:
    """Opens sessions at the exchange for a bridge's clients."""

    def __init__(
        self, gateway: GatewayLocator, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.failures = 0
        self._gateway = gateway
        self._clock = clock
        self._throttle = LoginThrottle(clock)
        self._slots = asyncio.Semaphore(_MAX_LOGINS_AT_ONCE)
        self._source_slots: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()
        # A login may fetch all of a user's orders, so each user has only one in progress.
        self._user_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def check(self, source: str, user: str) -> None:
        """Raises LoginThrottledError if a login from `source` would not be tried now."""
        buckets = self._throttle.buckets(source, _normalized(user))
        if wait_s := max(bucket.wait_s(self._clock()) for bucket in buckets):
            raise LoginThrottledError(
                f"too many failed logins: try again in {ceil(wait_s)} seconds"
            )

    async def connect(
        self, source: str, user: str, password: str, faults: FaultHandlers, **options: Any
    ) -> Session:
        """Logs in for a client at `source`. `options` and the errors are those of `connect_with`.

        It also raises LoginThrottledError.
        """
        gateway, name = self._gateway, _normalized(user)
        self.check(source, user)
        async with (
            self._source_slots.setdefault(source, asyncio.Semaphore(_MAX_LOGINS_PER_SOURCE)),
            self._user_locks.setdefault(name, asyncio.Lock()),
            self._slots,
        ):
            self.check(source, user)
            try:
                session = await connect_with(
                    gateway.locate(),
                    user=user,
                    password=password,
                    tls=gateway.tls,
                    login_options=LoginOptions(source, gateway.bridge_token(), tuple(faults)),
                    on_fault=lambda notice: faults[notice.fault](notice.times),
                    **options,
                )
            except LoginError as error:
                if not isinstance(error, BookmarkError):
                    self.failures += 1
                    for bucket in self._throttle.buckets(source, name):
                        bucket.charge(1, self._clock())
                raise
        self._throttle.record_success(source, name)
        return session

    async def read_stream(
        self, source: str, part: int, login: soup.Login, limit: int
    ) -> tuple[int, list[bytes]] | None:
        """Reads a user's reports from one partition, as `bridging.read_stream` does."""
        gateway = self._gateway
        options = LoginOptions(source, gateway.bridge_token())
        *others, last = parse_addresses(gateway.locate())[part]
        for address in others:
            with suppress(DisconnectedError):
                return await read_stream(address, gateway.tls, login, options, limit)
        return await read_stream(last, gateway.tls, login, options, limit)


def _normalized(user: str) -> str:
    """Returns the same text for all the spellings that the exchange takes as one name."""
    return user.strip(" \0").lower()
