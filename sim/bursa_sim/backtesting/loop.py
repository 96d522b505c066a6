"""An event loop on which time passes only when nothing else can happen."""

import asyncio
from collections.abc import Callable
from math import ceil
from typing import Any, Final

from bursa_sim.backtesting.event_queue import SECOND, EventQueue

_MAX_TURNS_AT_ONE_INSTANT: Final = 200_000


class StalledError(RuntimeError):
    """The market's time cannot pass."""


class VirtualLoop(asyncio.BaseEventLoop):
    """`time()` is the seconds since the start, on the market's time.

    The `agenda` runs where a real loop would wait for its sockets.
    """

    _ready: Any
    _scheduled: list[asyncio.TimerHandle]

    def __init__(self, start: int) -> None:
        super().__init__()
        self.agenda = EventQueue(start)
        self._start = start
        self._stalled_at = start
        self._turns = 0
        self._selector = self
        self.dial: Callable[[Any, str, int], asyncio.Transport]

    def time(self) -> float:
        return (self.agenda.now - self._start) / SECOND

    def select(self, timeout_s: float | None) -> tuple[()]:
        """Returns as soon as asyncio has something to run."""
        if self._ready:
            self._count_turn()
        if timeout_s == 0:
            return ()
        agenda = self.agenda
        deadline = None if timeout_s is None else agenda.now + ceil(timeout_s * SECOND)
        if agenda.run(deadline, self._ready, self._scheduled):
            self._count_turn()
        elif deadline is None:
            raise StalledError("every task waits, and nothing more will happen")
        else:
            agenda.now = deadline
        return ()

    def _count_turn(self) -> None:
        if self.agenda.now != self._stalled_at:
            self._stalled_at, self._turns = self.agenda.now, 0
        self._turns += 1
        if self._turns > _MAX_TURNS_AT_ONE_INSTANT:
            self._turns = 0
            raise StalledError(
                "a strategy keeps running without letting any time pass: in a loop, await "
                "asyncio.sleep with more than 0, the feed, or an answer with latency_ms above 0"
            )

    async def create_connection(  # type: ignore[override]
        self, factory: Callable[[], asyncio.Protocol], host: str, port: int, **options: Any
    ) -> tuple[asyncio.Transport, asyncio.Protocol]:
        protocol = factory()
        return self.dial(protocol, host, port), protocol

    def run_in_executor(self, executor: Any, function: Callable[..., Any], *args: Any) -> Any:  # type: ignore[override]
        """At once, since a thread would finish at another market time in each run."""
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
