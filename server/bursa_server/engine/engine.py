"""One matching task a symbol, and the group commit that releases their output."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Final, TypeVar

from bursa_protocol.enums import Reason
from bursa_server.engine.batch import Batch
from bursa_server.engine.replica import Replica
from bursa_server.engine.stats import EngineStats
from bursa_server.engine.symbol_queue import SymbolQueue
from bursa_server.engine.user_queue import WORK_PER_COMMIT, UserQueue
from bursa_server.market.inputs.commands import Command, RefusedRequest, Tick
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.market.inputs.values import OperatorError
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.wakeup import Wakeup

# Requests taken in and not yet sealed. It bounds every inbox, batch and journal record.
MAX_PENDING: Final = 8192
# Once a commit holds this much work, each further user gets only a little into it.
MAX_WORK: Final = 4 * WORK_PER_COMMIT
_LITTLE_WORK: Final = 64
REST_S: Final = 0.05
_SHORTEST_WAIT_S: Final = 0.01
_FAULT: Final = "the exchange failed on this request, and will not try it again: tell the operator"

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
        self.stats = EngineStats()
        self.symbol_queues: dict[str, SymbolQueue] = {}
        self.pending = 0
        # The stamp for commands. It never steps back, whatever the clock does.
        self.now = replica.market.now
        # While it is, the market's time stands still.
        self.is_paused = False
        self._replica = replica
        self._lines: dict[str, UserQueue] = {}
        # Lines that have requests, and wait for a new allowance. They are no part of `pending`.
        self._held: dict[str, UserQueue] = {}
        # Of the commit that is being gathered: its work so far, and the lines that rest after it.
        self._work = 0
        self._overdrawn: list[UserQueue] = []
        self._listings = -1
        # The part of `pending` that is still in the inboxes.
        self._queued = 0
        self._commit = commit
        self._matchers: dict[str, asyncio.Task[None]] = {}
        self._wakeup = Wakeup()
        self._waiters: list[Callable[[], None]] = []
        self._readers: list[Callable[[], None]] = []
        self._failure: Exception | None = None
        self._follow_listings()

    def room(self, user: str = "") -> int:
        """How many requests may be submitted now, by that user if one is named."""
        return 0 if self._readers or user in self._held else MAX_PENDING - self.pending

    def submit(self, user: str, requests: list[ParsedRequest]) -> None:
        self.advance()
        line = self._line(user)
        if line.barred:
            requests = [_unless_barred(line, request) for request in requests]
        was_idle = not line.requests
        line.requests += requests
        if was_idle:
            self._queue(line)
        elif user not in self._held:
            self.pending += len(requests)
            self._queued += len(requests)

    def quarantine(self, user: str, symbol: str, id: int) -> None:
        """Has that request rejected unseen, should it come."""
        self._line(user).barred.add((symbol, id))

    def when_served(self, user: str, callback: Callable[[], None]) -> None:
        """Calls back once each of the user's requests so far has been applied or withdrawn."""
        self._drain()
        if user in self._held:
            self._held[user].waiters.append(callback)
        else:
            callback()

    def discard_queued(self, user: str) -> None:
        """Forgets the user's requests that are held back, as if they were still in its socket."""
        self._drain()
        line = self._held.pop(user, None)
        if line is not None:
            line.requests = []
            _call_waiters(line)

    def is_throttled(self, user: str) -> bool:
        return self._line(user).is_resting

    def throttle(self, user: str) -> None:
        """Keeps the user out for a moment, after it has kept everyone else out."""
        line = self._line(user)
        line.is_resting = True
        self._wake_later(line, REST_S)

    def advance(self) -> int:
        """Reads the clock, takes the scheduled steps that are due, and returns the stamp."""
        now = self.now if self.is_paused else max(self.clock.now(), self.now)
        if now >= self.market.next_step:
            self.execute(Tick(now))
        self.now = max(self.now, now)
        return self.now

    def execute(self, command: Command) -> None:
        """Applies a command that spans symbols, after everything in the inboxes."""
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
        """Calls back once the output of everything in the inboxes has been released."""
        self._waiters.append(callback)
        self._wakeup.set()

    def when_committed(self, callback: Callable[[], None]) -> None:
        """Calls back at a moment when the market holds nothing that is not durable."""
        self._readers.append(callback)
        self._wakeup.set()

    async def durable(self) -> None:
        await _result_of(self.when_durable, lambda: None)

    async def read(self, view: Callable[[], _T]) -> _T:
        """What `view` sees of the durable state."""
        return await _result_of(self.when_committed, view)

    async def run(self) -> None:
        """Commits until cancelled. After any failure nothing more is released."""
        try:
            while True:
                await self._wakeup.wait()
                if self._queued:
                    # Other matching tasks are about to run, and can share this commit.
                    await asyncio.sleep(0)
                await self._commit_batch()
        finally:
            for matcher in self._matchers.values():
                matcher.cancel()
            for line in self._lines.values():
                if line.timer is not None:
                    line.timer.cancel()

    async def _commit_batch(self) -> None:
        waiters, self._waiters = self._waiters, []
        if waiters or self._readers:
            self._drain()
        if self._failure is not None:
            raise self._failure
        if self._replica.commands:
            batch, record = self._replica.seal()
            self.pending = self._queued
            self._work = 0
            overdrawn, self._overdrawn = self._overdrawn, []
            started_s = self.clock.steady_s()
            await self._commit(record)
            self.stats.count(batch, len(record), self.clock.steady_s() - started_s)
            for sink in self.sinks:
                sink(batch)
            for line in overdrawn:
                self._wake_later(line, REST_S)
        for waiter in waiters:
            waiter()
        while self._readers and not self._replica.commands and self._failure is None:
            self._readers.pop(0)()
        if self._held:
            self._release_held()
        for callback in self.on_room:
            callback()

    async def _match(self, inbox: SymbolQueue) -> None:
        while True:
            await inbox.wakeup.wait()
            self._apply_queued(inbox)

    def _drain(self) -> None:
        if self._queued:
            for inbox in list(self.symbol_queues.values()):
                self._apply_queued(inbox)

    def _apply_queued(self, inbox: SymbolQueue) -> None:
        while inbox.lines:
            self._serve(inbox.lines.pop(0))

    def _line(self, user: str) -> UserQueue:
        line = self._lines.get(user)
        if line is None:
            line = self._lines[user] = UserQueue(user)
        return line

    def _queue(self, line: UserQueue) -> None:
        """The inbox under "" takes whatever names no listed symbol."""
        self.pending += len(line.requests)
        self._queued += len(line.requests)
        self.symbol_queues.get(line.requests[0].symbol, self.symbol_queues[""]).put(line)
        # Now, so that the commit follows the matching task in the same turn of the loop.
        self._wakeup.set()

    def _serve(self, line: UserQueue) -> None:
        """Applies as many of its requests as its allowance covers, and holds the rest back."""
        self._wakeup.set()
        requests = line.requests
        self._queued -= len(requests)
        rate = self.market.users[line.user].spec.max_requests_per_second
        allowance = line.allowance(self._replica.index, rate, self.clock.steady_s())
        allowance = min(allowance, max(MAX_WORK - self._work, _LITTLE_WORK))
        count = 0
        if allowance > 0 and self._failure is None:
            before = self.market.outbox.work()
            try:
                count = self._replica.apply_requests(self.now, line.user, requests, allowance)
            except Exception as error:
                self._failure = error
            work = self.market.outbox.work() - before
            self._work += work
            line.charge(work)
            if line.is_resting:
                self._overdrawn.append(line)
        line.requests = requests[count:]
        self.pending -= len(line.requests)
        if line.requests:
            self._held[line.user] = line
        elif line.waiters:
            _call_waiters(line)

    def _release_held(self) -> None:
        """Not while someone waits for a quiet moment, which would then never come."""
        if self._readers:
            return
        self.advance()
        now_s = self.clock.steady_s()
        for line in list(self._held.values()):
            if line.is_resting or line.timer is not None:
                continue
            debt_s = line.debt_s(now_s)
            if debt_s > 0:
                self._wake_later(line, max(debt_s, _SHORTEST_WAIT_S))
            else:
                self._queue(self._held.pop(line.user))

    def _wake_later(self, line: UserQueue, delay_s: float) -> None:
        if line.timer is not None:
            line.timer.cancel()
        line.timer = asyncio.get_running_loop().call_later(delay_s, self._wake, line)

    def _wake(self, line: UserQueue) -> None:
        line.timer = None
        line.is_resting = line in self._overdrawn
        self._wakeup.set()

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
        if self._listings == self.market.listings_version:
            return
        self._listings = self.market.listings_version
        symbols = {"", *self.market.series, *self.market.spreads}
        for symbol in self.symbol_queues.keys() - symbols:
            del self.symbol_queues[symbol]
            self._matchers.pop(symbol).cancel()
        for symbol in sorted(symbols - self.symbol_queues.keys()):
            inbox = self.symbol_queues[symbol] = SymbolQueue()
            self._matchers[symbol] = asyncio.create_task(self._match(inbox), name=f"match {symbol}")


def _unless_barred(line: UserQueue, request: ParsedRequest) -> ParsedRequest:
    if (request.symbol, request.id) not in line.barred:
        return request
    return parse_request(
        RefusedRequest(request.id, request.symbol, Reason.FAULT, _FAULT, request.label)
    )


def _call_waiters(line: UserQueue) -> None:
    waiters, line.waiters = line.waiters, []
    for waiter in waiters:
        waiter()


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
