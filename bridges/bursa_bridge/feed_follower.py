"""Follows an exchange's feed, through its restarts and even before it has started."""

import asyncio
import datetime as dt
from collections.abc import Callable, Coroutine
from contextlib import suppress
from math import inf
from typing import Any, Final

from bursa_client import BursaClientError, Snapshot, Subscriber
from bursa_client.bridging import follow_feed
from bursa_client.marketdata.feed_handler import TransportChoice
from bursa_protocol import ProtocolError, Update
from bursa_protocol.message import SECOND

_JOIN_TIMEOUT_S: Final = 60
_RETRY_S: Final = 0.25

_Job = Callable[[Subscriber], Coroutine[Any, Any, None]]


def to_nanoseconds(moment: dt.datetime) -> int:
    """Converts a time such as a subscriber's `now` to the form in which messages carry it."""
    return int(moment.timestamp()) * SECOND + moment.microsecond * 1000


class FeedFollower:
    """Keeps one subscriber for a whole bridge. A subclass adds what the bridge does with the feed.

    The subscriber recovers by itself from gaps, and from restarts at the same address. This class
    replaces it when it fails, when it is stale and `locate` gives another address, and when it has
    been stale for `max_stale_s`. `locate` may raise `BursaClientError`.
    """

    poll_s = 0.25
    max_stale_s = inf

    def __init__(
        self, locate: Callable[[], str], interface: str | None, transport: TransportChoice = "auto"
    ) -> None:
        # The latest subscriber and its address. One that has been closed stays stale.
        self.feed: Subscriber | None = None
        self.address = ""
        self._locate = locate
        self._interface = interface
        self._transport: Final = transport
        self._is_joined = False
        self._jobs: dict[_Job, asyncio.Task[None]] = {}

    @property
    def is_live(self) -> bool:
        return self.feed is not None and not self.feed.stale

    async def run(self) -> None:
        """Follows the feed until it is cancelled, whether or not the exchange is running."""
        while True:
            try:
                cause = await self._follow(self._locate())
            except (BursaClientError, ProtocolError, TimeoutError) as error:
                cause = str(error) or "no data arrives from the feed"
            self._on_lost(cause)
            await asyncio.sleep(_RETRY_S)

    def _on_update(self, update: Update | Snapshot) -> None:
        """Is called with each update. A very large first snapshot comes before `_on_joined`."""

    def _on_joined(self) -> None:
        """Is called when `feed` is a new subscriber, whose books are complete."""

    def _on_poll(self, stale_s: float) -> None:
        """Is called every `poll_s`. `stale_s` is how long the feed has been stale, or 0."""

    def _on_lost(self, cause: str) -> None:
        """Is called when a subscriber has ended, and after each failed attempt to join."""

    def _restart(self, job: _Job) -> None:
        """Runs a job in place of its earlier run, and cancels it when the subscriber ends.

        It does nothing while there is no subscriber, so `_on_joined` must start the job too.
        """
        if self._is_joined and self.feed is not None:
            if job in self._jobs:
                self._jobs[job].cancel()
            self._jobs[job] = asyncio.create_task(job(self.feed))

    async def _follow(self, address: str) -> str:
        """Follows the feed at one address, and returns the reason for leaving it."""
        async with asyncio.timeout(_JOIN_TIMEOUT_S):
            feed = await follow_feed(address, self._on_update, self._interface, self._transport)
        self.feed, self.address, self._is_joined = feed, address, True
        try:
            self._on_joined()
            # This lets the first snapshot reach `_on_update` before the first poll.
            await feed.wait_for(lambda: True)
            stale_s = 0.0
            while stale_s < self.max_stale_s:
                self._on_poll(stale_s)
                # Unlike a sleep, this wait raises any error that ends the subscriber.
                with suppress(TimeoutError):
                    async with asyncio.timeout(self.poll_s):
                        await feed.wait_for(lambda: False)
                stale_s = stale_s + self.poll_s if feed.stale else 0.0
                if stale_s and self._has_moved():
                    return f"the feed has moved away from {address}"
            return f"the feed was stale for {self.max_stale_s} seconds"
        finally:
            self._is_joined = False
            while self._jobs:
                self._jobs.popitem()[1].cancel()
            await feed.close()

    def _has_moved(self) -> bool:
        try:
            return self._locate() != self.address
        except BursaClientError:
            return False
