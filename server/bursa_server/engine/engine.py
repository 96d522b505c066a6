"""One matching task a symbol, and the group commit that releases their output."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Final, TypeVar

from bursa_protocol.requests import Request
from bursa_server.engine.batch import Batch
from bursa_server.engine.inbox import Inbox, route
from bursa_server.engine.replica import Replica
from bursa_server.engine.stats import Stats
from bursa_server.market.inputs.commands import Command, Refusal, Tick
from bursa_server.market.inputs.values import OperatorError
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.wakeup import Wakeup

# Requests taken in and not yet sealed. It bounds every inbox, batch and journal record.
MAX_PENDING: Final = 8192

_T = TypeVar("_T")


class Engine:
    """`commit` returns once a record is durable. Only then do the `sinks` get its batch."""

    def __init__(
        self, replica: Replica, clock: Clock, commit: Callable[[bytes], Awaitable[None]]
    ) -> None:
        self.market = replica.market
        self.clock = clock
        self.sinks: list[Callable[[Batch], None]] = []
        # Called whenever the engine can take requests again.
        self.on_room: list[Callable[[], None]] = []
        self.stats = Stats()
        self.inboxes: dict[str, Inbox] = {}
        self.pending = 0
        # The stamp for commands. It never steps back, whatever the clock does.
        self.now = replica.market.now
        self._replica = replica
        # The part of `pending` that is still in the inboxes.
        self._queued = 0
        self._commit = commit
        self._matchers: dict[str, asyncio.Task[None]] = {}
        self._wakeup = Wakeup()
        self._waiters: list[Callable[[], None]] = []
        self._readers: list[Callable[[], None]] = []
        self._failure: Exception | None = None
        self._follow_listings()

    def room(self) -> int:
        """How many requests may be submitted now."""
        return 0 if self._readers else MAX_PENDING - self.pending

    def submit(self, user: str, requests: list[Request | Refusal]) -> None:
        """Queues requests that each concern one symbol."""
        self.advance()
        self.pending += len(requests)
        self._queued += len(requests)
        route(self.inboxes, user, requests)

    def advance(self) -> int:
        """Reads the clock, takes the scheduled steps that are due, and returns the stamp."""
        now = max(self.clock.now(), self.now)
        if now >= self.market.next_step:
            self.execute(Tick(now))
        self.now = now
        return now

    def execute(self, command: Command) -> None:
        """Applies a command that spans symbols, after everything queued before it."""
        self._drain()
        self.pending += 1
        self.now = max(self.now, command.time)
        try:
            self._apply(command)
        except OperatorError:
            # The market's time moved although the command was refused, and replay must follow.
            # One that never started keeps no time: the clock may be what was wrong.
            if self.market.started():
                self._apply(Tick(command.time))
            raise
        finally:
            self._follow_listings()

    def when_durable(self, callback: Callable[[], None]) -> None:
        """Calls back once the output of everything submitted so far has been released."""
        self._waiters.append(callback)
        self._wakeup.set()

    def when_quiet(self, callback: Callable[[], None]) -> None:
        """Calls back at a moment when the market holds nothing that is not durable."""
        self._readers.append(callback)
        self._wakeup.set()

    async def durable(self) -> None:
        await _result_of(self.when_durable, lambda: None)

    async def read(self, view: Callable[[], _T]) -> _T:
        """What `view` sees of the durable state."""
        return await _result_of(self.when_quiet, view)

    async def run(self) -> None:
        """Commits until cancelled. After any failure nothing more is released."""
        try:
            while True:
                await self._wakeup.wait()
                await self._commit_batch()
        finally:
            for matcher in self._matchers.values():
                matcher.cancel()

    async def _commit_batch(self) -> None:
        waiters, self._waiters = self._waiters, []
        if waiters or self._readers:
            self._drain()
        if self._failure is not None:
            raise self._failure
        if self._replica.commands:
            batch, record = self._replica.seal()
            self.pending = self._queued
            started_s = self.clock.steady_s()
            await self._commit(record)
            self.stats.count(batch, len(record), self.clock.steady_s() - started_s)
            for sink in self.sinks:
                sink(batch)
        for waiter in waiters:
            waiter()
        while self._readers and not self._replica.commands and self._failure is None:
            self._readers.pop(0)()
        for callback in self.on_room:
            callback()

    async def _match(self, inbox: Inbox) -> None:
        while True:
            await inbox.wakeup.wait()
            self._apply_queued(inbox)

    def _drain(self) -> None:
        for inbox in self.inboxes.values():
            self._apply_queued(inbox)

    def _apply_queued(self, inbox: Inbox) -> None:
        for run in inbox.take():
            run.time = self.now
            self._queued -= len(run.requests)
            self._apply(run)

    def _apply(self, command: Command) -> None:
        self._wakeup.set()
        if self._failure is not None:
            return
        try:
            self._replica.apply(command)
        except OperatorError:
            raise
        except Exception as error:
            # The market may be half changed. The journal is whole, so a restart recovers.
            self._failure = error

    def _follow_listings(self) -> None:
        symbols = {"", *self.market.series}
        if symbols == self.inboxes.keys():
            return
        for symbol in self.inboxes.keys() - symbols:
            del self.inboxes[symbol]
            self._matchers.pop(symbol).cancel()
        for symbol in sorted(symbols - self.inboxes.keys()):
            inbox = self.inboxes[symbol] = Inbox()
            self._matchers[symbol] = asyncio.create_task(self._match(inbox), name=f"match {symbol}")


async def _result_of(schedule: Callable[[Callable[[], None]], None], work: Callable[[], _T]) -> _T:
    future: asyncio.Future[_T] = asyncio.get_running_loop().create_future()

    def run() -> None:
        if future.cancelled():
            return
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    schedule(run)
    return await future
