"""The matching tasks, and the group commit that makes their output durable before it is sent.

Everything here runs on one event loop, and no task yields in the middle of a command. There are no
locks, and the order in which commands are applied is the order in which they are journaled.

A request passes through three stages. First, `submit` appends it to its user's queue, and that
queue joins the queue of a symbol. Second, the symbol's matching task applies the request to the
market, or `submit` does that work itself once `MAX_RUN` requests are waiting. The market changes at
once, but its reports and market data stay in its outbox. Third, the commit task in `run` puts
everything that has been applied so far into one journal record, waits until the record is durable,
and only then passes the output to the sinks. The journal is therefore a write-ahead log as far as
any client can tell: a crash can lose only requests that nobody has seen an answer to. Requests that
arrive during one commit share the next, so commits grow with the load, and one sync serves many
requests.

It follows that the market in memory is often ahead of the journal. Code that shows the market's
state to the outside must go through `read` or `when_fully_committed`, which wait for a moment when
the two agree. Commands that span symbols, such as a scheduled step or an operator's action, go
through `execute`, which first empties every symbol queue.

Two mechanisms protect users from each other. The first is backpressure: `free_capacity` says how
many requests the engine will accept, and the gateway stops reading sockets when that is 0. The
second is the work budget (see limits.md#work). When a user has exhausted its budget, the rest of
its requests are deferred until a later commit. A user who overruns the budget by a lot is also
throttled for a moment, so that the others are answered first.

A scheduled step can be long too, as a close with many accounts is. `advance` therefore takes it in
slices, one for each commit, and users' requests are applied between them. Until the last slice, the
timestamp of commands stays at the step's time. A request that would first need much of the step to
be done is deferred. See `market.jobs`.

If the market raises an unexpected error, its state can no longer be trusted. The engine then
commits nothing more and `run` raises the error. The failed command never reaches the journal, so a
restart recovers the last good state.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Final, TypeVar

from bursa_protocol.enums import Reason
from bursa_server.engine.batch import Batch
from bursa_server.engine.queues import WORK_PER_COMMIT, SymbolQueue, UserQueue
from bursa_server.engine.replica import Replica
from bursa_server.engine.slicing import SliceLimits
from bursa_server.engine.stats import EngineStats, RequestTimes
from bursa_server.market import machine
from bursa_server.market.inputs.actions import Action
from bursa_server.market.inputs.commands import (
    AdvanceTime,
    Command,
    Disconnect,
    Operate,
    RefusedRequest,
)
from bursa_server.market.inputs.parsed_requests import ParsedRequest, parse_request
from bursa_server.market.inputs.values import OperatorError
from bursa_server.market.schedule.scheduler import END_OF_TIME
from bursa_server.market.schedule.timetable import next_day_start
from bursa_server.runtime.clock import Clock
from bursa_server.runtime.wakeup import Wakeup

# The most requests that may wait for a commit. This bounds every queue, batch and journal record.
MAX_PENDING: Final = 8192
# Requests are decoded and matched in runs of at most this many, which fit in the processor's cache.
MAX_RUN: Final = 256
# Once a commit holds this much work in total, each further user may add only a small amount.
MAX_WORK: Final = 4 * WORK_PER_COMMIT
_MIN_WORK_PER_USER: Final = 64
THROTTLE_S: Final = 0.05
_MIN_DELAY_S: Final = 0.01
_FAULT_TEXT: Final = (
    "the exchange failed on this request, and will not try it again: tell the operator"
)

_T = TypeVar("_T")


class Engine:
    """Applies requests and commands to the market, and sends their output once it is durable.

    `commit` writes one journal record, and returns once that record is durable.
    """

    def __init__(
        self, replica: Replica, clock: Clock, commit: Callable[[bytes], Awaitable[None]]
    ) -> None:
        self.market = replica.market
        self.clock = clock
        # Each sink is called with every batch, once the batch's record is durable.
        self.sinks: list[Callable[[Batch], None]] = []
        # These are called after every commit, because the engine may accept requests again.
        self.on_free_capacity: list[Callable[[], None]] = []
        self.stats = EngineStats()
        # The queue under "" takes the requests that name no listed symbol.
        self.symbol_queues: dict[str, SymbolQueue] = {}
        # The number of requests and commands that wait to be put into a record.
        self.pending = 0
        # The timestamp for commands. It never goes backwards, even if the clock does.
        self.now = replica.market.now
        # While the engine is paused, the market's time stands still.
        self.is_paused = False
        self.slice_limits = SliceLimits()
        self._replica = replica
        # The time that `advance_to` is heading for, which may be ahead of the clock.
        self._target_time = 0
        # The work of the slices since the last pause, and the timer that ends the current pause.
        self._slice_work = 0
        self._slice_timer: asyncio.TimerHandle | None = None
        # This is cleared while a step is due that the slices so far have not finished.
        self.is_up_to_date = asyncio.Event()
        self.is_up_to_date.set()
        # The users whose cancel on disconnect waits for later slices, as their requests then do.
        self._disconnected: dict[str, None] = {}
        self._user_queues: dict[str, UserQueue] = {}
        # The users whose requests wait for a new work budget. `pending` does not count those
        # requests.
        self._deferred: dict[str, UserQueue] = {}
        # The work that has been done so far for the next commit.
        self._commit_work = 0
        self._request_times = RequestTimes()
        # The users who were throttled in that commit. Their delay starts once its output is sent.
        self._newly_throttled: list[UserQueue] = []
        self._listings_version = -1
        # The part of `pending` that is still in the symbol queues.
        self._queued = 0
        # The symbol queues that are not empty.
        self._filled_queues: dict[SymbolQueue, None] = {}
        self._commit = commit
        self._matching_tasks: dict[str, asyncio.Task[None]] = {}
        self._wakeup = Wakeup()
        self._durable_callbacks: list[Callable[[], None]] = []
        self._committed_callbacks: list[Callable[[], None]] = []
        # An unexpected error from the market. It ends `run` before anything more is committed.
        self._failure: Exception | None = None
        self._update_matching_tasks()

    def free_capacity(self, user: str = "") -> int:
        """Returns how many requests may be submitted now, by `user` if one is given.

        The result is 0 while a `when_fully_committed` callback waits, or for a user whose earlier
        requests are deferred.
        """
        return (
            0 if self._committed_callbacks or user in self._deferred else MAX_PENDING - self.pending
        )

    def submit(self, user: str, requests: list[ParsedRequest]) -> None:
        """Queues a user's requests for matching. The caller must check `free_capacity` first.

        Once `MAX_RUN` requests are waiting, it does the matching tasks' work before it returns.
        """
        self.advance()
        queue = self._user_queue(user)
        if queue.blocked_requests:
            requests = [_refuse_if_blocked(queue, request) for request in requests]
        was_idle = not queue.requests
        queue.requests += requests
        if was_idle:
            queue.submitted_s = self.clock.steady_s()
            self._enqueue(queue)
        elif user not in self._deferred:
            self.pending += len(requests)
            self._queued += len(requests)
        if self._queued >= MAX_RUN:
            self._drain()

    def block_request(self, user: str, symbol: str, id: int) -> None:
        """Makes the engine reject that request if it arrives, without trying to execute it."""
        self._user_queue(user).blocked_requests.add((symbol, id))

    def when_applied(self, user: str, callback: Callable[[], None]) -> None:
        """Calls back once all of the user's submitted requests are applied or discarded."""
        self._drain()
        if user in self._deferred:
            self._deferred[user].on_empty.append(callback)
        else:
            callback()

    def discard_queued(self, user: str) -> None:
        """Discards the user's deferred requests without an answer, as if they had never been read.

        Requests that fit in the user's work budget are applied first.
        """
        self._drain()
        queue = self._deferred.pop(user, None)
        if queue is not None:
            queue.requests = []
            _notify_empty(queue)

    def is_throttled(self, user: str) -> bool:
        return self._user_queue(user).is_throttled

    def throttle(self, user: str) -> None:
        """Throttles a user briefly, because it has caused a lot of work outside the engine."""
        queue = self._user_queue(user)
        queue.is_throttled = True
        self._wake_later(queue, THROTTLE_S)

    def advance(self) -> int:
        """Reads the clock, runs the scheduled steps that are due, and returns the timestamp.

        It only starts a long step, and the engine then continues that by itself.
        """
        if self.is_paused:
            return self.now
        now = max(self.clock.now(), self.now)
        if now >= self.market.next_step or not self.is_up_to_date.is_set():
            self._take_steps(min(max(now, self._target_time), END_OF_TIME))
        else:
            self.now = now
        return self.now

    def _take_steps(self, now: int) -> None:
        if now >= self.market.next_step:
            if not self._replica.can_slice():
                self.execute(AdvanceTime(now))
            elif self._slice_work < self.slice_limits.work:
                self._take_slices(now)
        if now >= self.market.next_step and self._failure is None:
            self.is_up_to_date.clear()
        else:
            self._drain()
            self.now = max(self.now, now)
            self.is_up_to_date.set()
            self._apply_disconnections()

    async def finish_steps(self) -> None:
        """Returns at a moment when no scheduled step is due or unfinished."""
        self.advance()
        while not self.is_up_to_date.is_set():
            await self.is_up_to_date.wait()
            self.advance()

    async def advance_to(self, time: int) -> None:
        """Runs the scheduled steps up to `time`, whatever the clock says."""
        if self._replica.can_slice():
            self._target_time = max(self._target_time, time)
            self._take_steps(min(max(self.now, time), END_OF_TIME))
            while not self.is_up_to_date.is_set():
                await self.is_up_to_date.wait()
        self.execute(AdvanceTime(max(time, self.now)))

    async def operate(self, action: Action, key: str = "", reason: str = "") -> None:
        """Applies an operator's action between two steps, and returns when its work is done.

        Raises OperatorError if the market refuses the action.
        """
        await self.finish_steps()
        is_sliced = self._replica.can_slice() and not self.is_paused
        at_once = self.slice_limits.at_once if is_sliced else None
        self.execute(Operate(self.now, action, key, at_once, reason))
        if self.market.has_unfinished_step():
            await self.finish_steps()

    def disconnect(self, user: str) -> None:
        """Applies cancel on disconnect, before any further request of the user."""
        self.advance()
        self._drain()
        self._disconnected[user] = None
        self._apply_disconnections()

    def execute(self, command: Command) -> None:
        """Applies a command that spans symbols, after the requests in every symbol queue.

        Raises OperatorError if the market refuses the command.
        """
        self._drain()
        self.pending += 1
        self.now = max(self.now, command.time)
        try:
            self._apply(command)
        except OperatorError:
            # The command was refused, but it has moved the market's time, and replay must do the
            # same. A market that has never started records no time, because a wrong clock may be
            # the very reason for the refusal.
            if self.market.started():
                self._apply(AdvanceTime(command.time))
            raise

    def after_next_commit(self, callback: Callable[[], None]) -> None:
        """Calls back once everything submitted so far is committed and its output is sent.

        It does not wait for requests that are deferred.
        """
        self._durable_callbacks.append(callback)
        self._wakeup.set()

    def when_fully_committed(self, callback: Callable[[], None]) -> None:
        """Calls back at a moment when every change to the market is durable.

        This is stricter than `after_next_commit`, whose callback may find that newer requests have
        been applied in the meantime.
        """
        self._committed_callbacks.append(callback)
        self._wakeup.set()

    def marks_events(self) -> bool:
        """Returns whether the feed has `EventEnded`, which an older release's journal lacks."""
        return self._replica.schema.marks_events

    async def durable(self) -> None:
        """Waits for the moment that `after_next_commit` describes."""
        await _result_of(self.after_next_commit, lambda: None)

    async def read(self, view: Callable[[], _T]) -> _T:
        """Returns the result of calling `view` at a moment when the market's state is durable."""
        return await _result_of(self.when_fully_committed, view)

    async def run(self) -> None:
        """Runs one group commit after another until it is cancelled, or until anything fails."""
        try:
            while True:
                await self._wakeup.wait()
                if self._queued:
                    # Other matching tasks are about to run. Yielding lets them share this commit.
                    await asyncio.sleep(0)
                await self._commit_batch()
        finally:
            for task in self._matching_tasks.values():
                task.cancel()
            for queue in self._user_queues.values():
                if queue.timer is not None:
                    queue.timer.cancel()
            if self._slice_timer is not None:
                self._slice_timer.cancel()

    async def _commit_batch(self) -> None:
        """Commits what has been applied, sends its output, and runs the waiting callbacks."""
        callbacks, self._durable_callbacks = self._durable_callbacks, []
        self._update_matching_tasks()
        if callbacks or self._committed_callbacks:
            self._drain()
        if self._failure is not None:
            raise self._failure
        if self._replica.commands:
            batch, record = self._replica.build_record()
            self.pending = self._queued
            self._commit_work = 0
            throttled, self._newly_throttled = self._newly_throttled, []
            times, self._request_times = self._request_times, RequestTimes()
            started_s = self.clock.steady_s()
            await self._commit(record)
            durable_s = self.clock.steady_s()
            for sink in self.sinks:
                sink(batch)
            self.stats.count_stages(times, durable_s, self.clock.steady_s())
            self.stats.count(batch, len(record), durable_s - started_s)
            for queue in throttled:
                self._wake_later(queue, THROTTLE_S)
        for callback in callbacks:
            callback()
        while self._committed_callbacks and not self._replica.commands and self._failure is None:
            self._committed_callbacks.pop(0)()
        if self._slice_work:
            self._pause_slices()
        if self._deferred:
            self._resume_deferred()
        for callback in self.on_free_capacity:
            callback()

    async def _run_matching_task(self, symbol_queue: SymbolQueue) -> None:
        """Runs as the matching task of one symbol."""
        while True:
            await symbol_queue.wakeup.wait()
            self._apply_queued(symbol_queue)

    def _drain(self) -> None:
        """Does the work of every matching task now, so that all symbol queues are empty."""
        for symbol_queue in list(self._filled_queues):
            self._apply_queued(symbol_queue)

    def _apply_queued(self, symbol_queue: SymbolQueue) -> None:
        while symbol_queue.user_queues:
            self._apply_within_budget(symbol_queue.user_queues.pop(0))
        self._filled_queues.pop(symbol_queue, None)

    def _user_queue(self, user: str) -> UserQueue:
        queue = self._user_queues.get(user)
        if queue is None:
            queue = self._user_queues[user] = UserQueue(user)
        return queue

    def _enqueue(self, queue: UserQueue) -> None:
        """Puts a user's queue into the symbol queue of its first request."""
        self.pending += len(queue.requests)
        self._queued += len(queue.requests)
        symbol_queue = self.symbol_queues.get(queue.requests[0].symbol, self.symbol_queues[""])
        symbol_queue.put(queue)
        self._filled_queues[symbol_queue] = None
        # Waking the commit task now makes it run right after the matching task, in the same
        # iteration of the event loop.
        self._wakeup.set()

    def _apply_within_budget(self, queue: UserQueue) -> None:
        """Applies as many of a user's requests as its work budget covers, and defers the rest."""
        self._wakeup.set()
        requests = queue.requests
        self._queued -= len(requests)
        rate = self.market.users[queue.user].spec.max_requests_per_second
        started_s = self.clock.steady_s()
        budget = queue.budget(self._replica.index, rate, started_s)
        budget = min(budget, max(MAX_WORK - self._commit_work, _MIN_WORK_PER_USER))
        count = 0
        queue.waits_for_slice = queue.user in self._disconnected
        if budget > 0 and self._failure is None and not queue.waits_for_slice:
            before = self.market.outbox.work()
            try:
                count = self._replica.apply_requests(self.now, queue.user, requests, budget)
            except Exception as error:
                self._failure = error
            self._request_times.add(count, queue.submitted_s, started_s, self.clock.steady_s())
            work = self.market.outbox.work() - before
            self._commit_work += work
            queue.charge(work)
            queue.waits_for_slice = work < budget and count < len(requests)
            if queue.is_throttled:
                self._newly_throttled.append(queue)
        queue.requests = requests[count:]
        self.pending -= len(queue.requests)
        if queue.requests:
            self._deferred[queue.user] = queue
        elif queue.on_empty:
            _notify_empty(queue)

    def _resume_deferred(self) -> None:
        """Queues the deferred users whose budget allows more work, and sets timers for the others.

        It does nothing while a `when_fully_committed` callback waits, because a steady supply of
        new work would keep that callback waiting for ever.
        """
        if self._committed_callbacks:
            return
        self.advance()
        now_s = self.clock.steady_s()
        for queue in list(self._deferred.values()):
            is_waiting = queue.waits_for_slice and self.market.has_unfinished_step()
            if is_waiting or queue.is_throttled or queue.timer is not None:
                continue
            delay_s = queue.refill_delay_s(now_s)
            if delay_s > 0:
                self._wake_later(queue, max(delay_s, _MIN_DELAY_S))
            else:
                self._enqueue(self._deferred.pop(queue.user))

    def _wake_later(self, queue: UserQueue, delay_s: float) -> None:
        if queue.timer is not None:
            queue.timer.cancel()
        queue.timer = asyncio.get_running_loop().call_later(delay_s, self._wake, queue)

    def _wake(self, queue: UserQueue) -> None:
        queue.timer = None
        queue.is_throttled = queue in self._newly_throttled
        self._wakeup.set()

    def _take_slices(self, now: int) -> None:
        """Takes slices of the steps that are due by `now`, as many as fit before the next pause."""
        market, limits = self.market, self.slice_limits
        self._drain()
        self._wakeup.set()
        while market.next_step <= now and self._slice_work < limits.work and not self._failure:
            is_first = not market.has_unfinished_step()
            if self._committed_callbacks and not is_first:
                # One slice after another would keep those callbacks waiting until the last.
                self._slice_work = limits.work
                return
            before = market.outbox.work()
            try:
                work = limits.first_work if is_first or self._is_day_changing() else limits.work
                self._replica.take_slice(limits.at_once, work)
            except Exception as error:
                self._failure = error
            self._slice_work += max(market.outbox.work() - before, 1)
            self.pending += 1
            self.now = max(self.now, market.now)
            for queue in self._deferred.values():
                queue.waits_for_slice = False
            self._apply_disconnections()

    def _pause_slices(self) -> None:
        """Allows more slices after a commit, with a pause first if some are waiting."""
        if self.is_up_to_date.is_set():
            self._slice_work = 0
        elif self._slice_timer is None:
            pause_s = 0 if self._is_day_changing() else self.slice_limits.pause_s
            self._slice_timer = asyncio.get_running_loop().call_later(pause_s, self._resume_slices)

    def _is_day_changing(self) -> bool:
        """Returns whether the next day is due. No order can trade until it begins, so hurry."""
        return next_day_start(self.market) <= self.market.now

    def _resume_slices(self) -> None:
        self._slice_timer = None
        self._slice_work = 0
        self.advance()

    def _apply_disconnections(self) -> None:
        for user in list(self._disconnected):
            if self._failure is None and machine.can_disconnect_quickly(self.market, user):
                self.execute(Disconnect(self.now, user))
                del self._disconnected[user]

    def _apply(self, command: Command) -> None:
        self._wakeup.set()
        if self._failure is not None:
            return
        try:
            self._replica.apply(command)
        except OperatorError:
            raise
        except Exception as error:
            # The market may be partly changed. The command was not journaled, so a restart
            # recovers.
            self._failure = error

    def _update_matching_tasks(self) -> None:
        """Starts a matching task for each newly listed symbol, and ends those of delisted ones."""
        if self._listings_version == self.market.listings_version:
            return
        self._drain()
        self._listings_version = self.market.listings_version
        symbols = {"", *self.market.series, *self.market.spreads}
        for symbol in self.symbol_queues.keys() - symbols:
            del self.symbol_queues[symbol]
            self._matching_tasks.pop(symbol).cancel()
        for symbol in sorted(symbols - self.symbol_queues.keys()):
            symbol_queue = self.symbol_queues[symbol] = SymbolQueue()
            self._matching_tasks[symbol] = asyncio.create_task(
                self._run_matching_task(symbol_queue), name=f"match {symbol}"
            )


def _refuse_if_blocked(queue: UserQueue, request: ParsedRequest) -> ParsedRequest:
    if (request.symbol, request.id) not in queue.blocked_requests:
        return request
    return parse_request(
        RefusedRequest(request.id, request.symbol, Reason.FAULT, _FAULT_TEXT, request.label)
    )


def _notify_empty(queue: UserQueue) -> None:
    callbacks, queue.on_empty = queue.on_empty, []
    for callback in callbacks:
        callback()


async def _result_of(schedule: Callable[[Callable[[], None]], None], work: Callable[[], _T]) -> _T:
    """Has `schedule` call `work` at a time of its choosing, and returns the result."""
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
