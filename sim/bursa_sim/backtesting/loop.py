"""An asyncio event loop whose time passes only while every task is waiting."""

import asyncio
from collections.abc import Callable
from math import ceil
from typing import Any, Final

from bursa_protocol.message import SECOND
from bursa_sim.backtesting.event_queue import EventQueue

_MAX_ITERATIONS_PER_INSTANT: Final = 200_000


class BacktestStalledError(RuntimeError):
    """The market's time cannot advance, because tasks never wait or nothing is scheduled."""


class VirtualTimeLoop(asyncio.BaseEventLoop):
    """An event loop whose `time()` is the seconds of market time since the start.

    The loop acts as its own selector, and runs the `event_queue` where a real loop would wait for
    its sockets.
    """

    _ready: Any
    _scheduled: list[asyncio.TimerHandle]

    def __init__(self, start: int) -> None:
        super().__init__()
        self.event_queue = EventQueue(start)
        self._start = start
        self._counted_instant = start
        self._iterations = 0
        self._selector = self
        self.open_transport: Callable[[Any, str, int], asyncio.Transport]

    def time(self) -> float:
        return (self.event_queue.now - self._start) / SECOND

    def select(self, timeout_s: float | None) -> tuple[()]:
        """Advances the simulation until asyncio has something to run or the timeout has passed."""
        if self._ready:
            self._count_iteration()
        if timeout_s == 0:
            return ()
        event_queue = self.event_queue
        deadline = None if timeout_s is None else event_queue.now + ceil(timeout_s * SECOND)
        if event_queue.run(deadline, self._ready, self._scheduled):
            self._count_iteration()
        elif deadline is None:
            raise BacktestStalledError("every task is waiting, and no further event is scheduled")
        else:
            event_queue.now = deadline
        return ()

    def _count_iteration(self) -> None:
        if self.event_queue.now != self._counted_instant:
            self._counted_instant, self._iterations = self.event_queue.now, 0
        self._iterations += 1
        if self._iterations > _MAX_ITERATIONS_PER_INSTANT:
            self._iterations = 0
            raise BacktestStalledError(
                "a strategy keeps running without letting any time pass: each loop must await "
                "asyncio.sleep with a positive delay, a feed update, or the answer to a request "
                "(with latency_ms above 0)"
            )

    async def create_connection(  # type: ignore[override]
        self, factory: Callable[[], asyncio.Protocol], host: str, port: int, **options: Any
    ) -> tuple[asyncio.Transport, asyncio.Protocol]:
        protocol = factory()
        return self.open_transport(protocol, host, port), protocol

    def run_in_executor(self, executor: Any, function: Callable[..., Any], *args: Any) -> Any:  # type: ignore[override]
        """Calls the function at once, because a thread would make runs unrepeatable."""
        future = self.create_future()
        try:
            future.set_result(function(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def _process_events(self, events: object) -> None:
        pass

    def _write_to_self(self) -> None:
        pass
