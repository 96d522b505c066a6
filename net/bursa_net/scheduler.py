"""Shares the event loop's time among clients.

Work that a client causes is cut into short jobs. In each pass of the event loop the scheduler runs
jobs for one time slice, and then lets the loop read and write its sockets. The next job always
belongs to the client that has used the least time, so a client that sends one order goes ahead of
those that keep the process busy. A client earns no credit while it is idle. This is known as
start-time fair queuing.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import Final, TypeVar

_T = TypeVar("_T")
_Job = Callable[[], object]

# Every job counts as at least this long. It stands for the work that a task does after its `turn`,
# which the scheduler cannot time.
_MIN_JOB_S: Final = 0.0001
_SLICE_S: Final = 0.002
# One job runs the steps of a longer piece of work for about this long.
_STEPS_S: Final = 0.001


class FairScheduler:
    """Runs each client's jobs in order. A client is any key, such as a source or a user's name."""

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self._clock = clock
        self._jobs: dict[Hashable, deque[_Job]] = {}
        # The clients that have jobs, by the time that they have used and then by their arrival.
        self._waiting: list[tuple[float, int, Hashable]] = []
        self._arrivals = count()
        # The time that each client has used. One that is missing has used `_least_used_s`.
        self._used_s: dict[Hashable, float] = {}
        self._least_used_s = 0.0
        self._slice_used_s = 0.0
        self._is_slice_scheduled = False

    def call_soon(self, client: Hashable, job: _Job) -> None:
        """Runs a job at the client's next turn, and never before this call has returned."""
        if client not in self._jobs:
            self._jobs[client] = deque()
            self._enqueue(client)
        self._jobs[client].append(job)
        self._schedule_slice()

    def call(self, client: Hashable, job: _Job) -> None:
        """Runs a job at once if nobody is waiting, and otherwise at the client's next turn."""
        if self._waiting or self._slice_used_s >= _SLICE_S:
            self.call_soon(client, job)
        else:
            self._run(client, job)

    async def run(self, client: Hashable, job: Callable[[], _T]) -> _T:
        """Runs a job as `call` does, and returns its result. A cancelled job does not run."""
        result: asyncio.Future[_T] = asyncio.get_running_loop().create_future()

        def run_unless_cancelled() -> None:
            if not result.cancelled():
                try:
                    result.set_result(job())
                except Exception as error:
                    result.set_exception(error)

        self.call(client, run_unless_cancelled)
        return await result

    async def turn(self, client: Hashable, cost_s: float = 0.0) -> None:
        """Waits for the client's turn, after which the calling task may do a little work.

        `cost_s` is the time that the work will take, if that is more than a moment.
        """
        await self.run(client, lambda: self._charge(client, cost_s))

    def start_steps(self, client: Hashable, steps: Iterator[object]) -> None:
        """Runs an iterator to its end in the background, a few steps at each turn."""

        def advance() -> None:
            if not self._advance(steps):
                self.call_soon(client, advance)

        self.call_soon(client, advance)

    async def run_steps(self, client: Hashable, steps: Iterator[object]) -> None:
        """Does the same as `start_steps`, but waits for the end, and stops if it is cancelled."""
        while not await self.run(client, lambda: self._advance(steps)):
            pass

    async def collect(self, client: Hashable, items: Iterable[_T]) -> list[_T]:
        """Returns the items as a list, and produces a few of them at each turn."""
        collected: list[_T] = []
        await self.run_steps(client, map(collected.append, items))
        return collected

    def _advance(self, steps: Iterator[object]) -> bool:
        """Runs steps for a short time, and returns whether they have ended."""
        until_s = self._clock() + _STEPS_S
        return all(self._clock() < until_s for _ in steps)

    def _charge(self, client: Hashable, seconds: float) -> None:
        self._slice_used_s += seconds
        self._used_s[client] = self._time_used_s(client) + seconds

    def _time_used_s(self, client: Hashable) -> float:
        return max(self._used_s.get(client, 0.0), self._least_used_s)

    def _enqueue(self, client: Hashable) -> None:
        heappush(self._waiting, (self._time_used_s(client), next(self._arrivals), client))

    def _schedule_slice(self) -> None:
        if not self._is_slice_scheduled:
            self._is_slice_scheduled = True
            asyncio.get_running_loop().call_soon(self._run_slice)

    def _run(self, client: Hashable, job: _Job) -> None:
        self._schedule_slice()
        started_s = self._clock()
        try:
            job()
        finally:
            self._charge(client, max(self._clock() - started_s, _MIN_JOB_S))

    def _run_slice(self) -> None:
        self._is_slice_scheduled, self._slice_used_s = False, 0.0
        if not self._waiting:
            self._least_used_s = max(self._used_s.values(), default=self._least_used_s)
        self._used_s = {c: used for c, used in self._used_s.items() if used > self._least_used_s}
        while self._waiting and self._slice_used_s < _SLICE_S:
            self._least_used_s, _, client = heappop(self._waiting)
            jobs = self._jobs[client]
            try:
                self._run(client, jobs.popleft())
            finally:
                if jobs:
                    self._enqueue(client)
                else:
                    del self._jobs[client]
