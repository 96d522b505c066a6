"""`backtest` itself."""

import asyncio
import datetime as dt
import operator
import random
import re
import threading
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from os import PathLike
from typing import Any, Final, cast

from bursa_client import Session, Subscriber
from bursa_sim.agents.settings import Traders
from bursa_sim.backtesting.background_agents import BackgroundAgents
from bursa_sim.backtesting.event_queue import SECOND
from bursa_sim.backtesting.exchange import BacktestExchange, Setting
from bursa_sim.backtesting.loop import StalledError, VirtualLoop
from bursa_sim.backtesting.network import Network, Seat
from bursa_sim.backtesting.playback import Playback
from bursa_sim.backtesting.recorder import Recorder
from bursa_sim.backtesting.result import Result
from bursa_sim.recorded import files, listing
from bursa_sim.recorded.recording import Recording, RecordingError

Strategy = Callable[[Session, Subscriber], Awaitable[object]]
When = str | dt.datetime | None
Progress = Callable[[float], object]

MAX_STRATEGIES: Final = 100
_HOURS: Final = 7
_MAX_LATENCY_MS: Final = 60_000
_PROGRESS_STEPS: Final = 200
# For a cancelled strategy to tidy up, beyond its latency.
_GRACE_S: Final = 10


def backtest(
    strategies: Mapping[str, Strategy],
    *,
    start: When = None,
    end: When = None,
    seed: int = 1,
    latency_ms: float | tuple[float, float] = 1,
    market: str = "bucharest",
    config: str = "",
    traders: Traders | None = None,
    recorded: str | PathLike[str] | None = None,
    instrument: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Runs each `async def strategy(trader, feed)` from `start` to `end`, in the market's time.

    `latency_ms` is each way, for orders, reports and the feed: a number, or a range to draw from.
    `config` is TOML, as in exchange.toml, and is laid over the `market`'s. `recorded` is a file of
    real order flow, which takes the place of that market and its simulated `traders`. `progress` is
    told the part that is done, from 0 to 1.
    An exception in a strategy ends the run, and is raised with the market's time as a note.
    """
    return Backtest(
        strategies,
        start=start,
        end=end,
        seed=seed,
        latency_ms=latency_ms,
        market=market,
        config=config,
        traders=traders,
        recorded=recorded,
        instrument=instrument,
    ).run(progress)


def _read(path: str | PathLike[str], instrument: str | None) -> Recording:
    recording = files.read(path, instrument)
    if recording.bad_clock or not len(recording):
        raise RecordingError(recording.bad_clock or f"{recording.name}: it has no order in it")
    return recording


def _span(setting: Setting, start: When, end: When, recording: Recording | None) -> tuple[int, int]:
    if recording is None:
        first = setting.parse_time(str(start or setting.start))
        last = first + _HOURS * 3600 * SECOND
    else:
        first = recording.start if start is None else setting.parse_time(str(start))
        last = (recording.end // SECOND + 1) * SECOND
    if end is not None:
        last = setting.parse_time(str(end))
    if last <= first:
        ends, starts = setting.format_time(last), setting.format_time(first)
        raise ValueError(f"the end, {ends}, is not after {starts}")
    return first, last


def _checked(strategies: Mapping[str, Strategy]) -> Mapping[str, Strategy]:
    if not isinstance(strategies, Mapping) or not all(map(callable, strategies.values())):
        raise TypeError('give each strategy function under a name, as in {"me": strategy}')
    if len(strategies) > MAX_STRATEGIES:
        raise ValueError(f"more than the limit of {MAX_STRATEGIES} strategies")
    for name in strategies:
        if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 32:
            raise ValueError(f"a strategy's name is 1 to 32 printable characters, not {name!r}")
        if re.fullmatch(r"sim\d*|sim .*", name, re.IGNORECASE):
            raise ValueError(f"the name {name!r} belongs to the simulated traders")
    return strategies


def _delay(latency_ms: float | tuple[float, float]) -> tuple[int, int]:
    least, most = latency_ms if isinstance(latency_ms, tuple | list) else (latency_ms, latency_ms)
    if not 0 <= least <= most <= _MAX_LATENCY_MS:
        raise ValueError(
            f"latency_ms is from 0 to {_MAX_LATENCY_MS:,}, or a rising pair; not {latency_ms!r}"
        )
    return round(least * 1_000_000), round(most * 1_000_000)


class Backtest:
    """Making one checks the arguments of `backtest`, so an error from `run` is a strategy's."""

    def __init__(
        self,
        strategies: Mapping[str, Strategy],
        *,
        start: When,
        end: When,
        seed: int,
        latency_ms: float | tuple[float, float],
        market: str,
        config: str,
        traders: Traders | None,
        recorded: str | PathLike[str] | None,
        instrument: str | None,
    ) -> None:
        self._strategies = _checked(strategies)
        self._seed = operator.index(seed)
        self._delay = _delay(latency_ms)
        if recorded is None and instrument is not None:
            raise ValueError("an instrument is chosen from a recorded file, and none is given")
        if recorded is not None and (traders is not None or market != "bucharest"):
            raise ValueError("recorded flow has its own market and traders: give only one")
        recording = None if recorded is None else _read(recorded, instrument)
        if recording is not None:
            config = listing.config(recording, config)
        self._setting = Setting(market, config)
        self._span = first, _ = _span(self._setting, start, end, recording)
        self._loop = VirtualLoop(first)
        self._background: BackgroundAgents | None = None
        try:
            self._exchange = exchange = BacktestExchange(self._loop.agenda, self._setting)
            if recording is None:
                self._background = BackgroundAgents(exchange, traders or Traders(), self._seed)
            else:
                Playback(exchange, recording)
            self._users = {name: _admit(exchange, name, n) for n, name in enumerate(strategies, 1)}
        except BaseException:
            self._loop.close()
            raise
        self._interrupted = threading.Event()
        # Done at the end, or with the first exception.
        self._over: asyncio.Future[None] = self._loop.create_future()
        self._tasks: list[asyncio.Task[None]] = []
        # The strategies' own tasks that have raised, and when.
        self._failed: list[tuple[asyncio.Task[Any], int]] = []

    def run(self, progress: Progress | None) -> Result:
        if asyncio._get_running_loop() is None:
            return self._run_here(progress)
        # A notebook's own loop is running, and a thread can run only one.
        with ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(self._run_here, progress).result()
            finally:
                self._interrupted.set()

    def _run_here(self, progress: Progress | None) -> Result:
        """Strategies that use `random` repeat too. The program gets its own state back."""
        state = random.getstate()
        random.seed(self._seed)
        with closing(self._loop) as loop:
            loop.set_exception_handler(self._unhandled)
            loop.set_task_factory(self._watched_task)
            try:
                return loop.run_until_complete(self._play(progress))
            except StalledError as error:
                error.add_note(f"at {self._setting.format_time(loop.agenda.now)}, market time")
                raise
            finally:
                self._wind_up()
                random.setstate(state)

    async def _play(self, progress: Progress | None) -> Result:
        exchange, users = self._exchange, self._users
        network = Network(self._loop, exchange, self._seed)
        seats = {name: await network.seat(user, self._delay) for name, user in users.items()}
        score = Recorder(exchange, users)
        others = self._background.own_traders(network) if self._background else {}
        for name, other in others.items():
            self._start(f"the trader {name}", other)
        for name, seat in seats.items():
            self._start(f"the strategy {name!r}", _call(self._strategies[name], seat))
        start, end = self._span
        for step in range(1, _PROGRESS_STEPS + 1):
            instant = start + (end - start) * step // _PROGRESS_STEPS
            self._loop.agenda.at(instant, self._pass, step / _PROGRESS_STEPS, progress)
        await self._over
        exchange.tick()
        score.finish()
        facts = (self._seed, exchange.requests, f"{exchange.digest:08x}", self._setting.currency)
        return Result(*facts, self._span, self._setting.zone, score.records, score.trades)

    def _pass(self, done: float, progress: Progress | None) -> None:
        if self._over.done():
            return
        if progress is not None:
            progress(done)
        self._failed = [each for each in self._failed if _is_unheeded(each[0])]
        if done == 1 and self._failed:
            task, instant = self._failed[0]
            self._fail("a task that nobody awaited", cast(Exception, task.exception()), instant)
        elif done == 1 or self._interrupted.is_set():
            self._over.set_result(None)

    def _start(self, who: str, work: Coroutine[Any, Any, None]) -> None:
        async def run() -> None:
            try:
                await work
            except Exception as error:
                self._fail(who, error)

        self._tasks.append(self._loop.create_task(run(), name=who))

    def _watched_task(self, loop: Any, work: Any, **options: Any) -> asyncio.Task[Any]:
        """asyncio tells of a task's exception only when the task is freed, which may be never."""

        def keep_if_failed(task: asyncio.Task[Any]) -> None:
            if _is_unheeded(task):
                self._failed.append((task, self._loop.agenda.now))

        task = asyncio.Task(work, loop=loop, **options)
        task.add_done_callback(keep_if_failed)
        return task

    def _unhandled(self, loop: object, context: dict[str, Any]) -> None:
        if isinstance(error := context.get("exception"), Exception):
            self._fail("a callback", error)

    def _fail(self, who: str, error: Exception, instant: int = 0) -> None:
        if not self._over.done():
            time = self._setting.format_time(instant or self._loop.agenda.now)
            error.add_note(f"in {who}, at {time}, market time")
            self._over.set_exception(error)

    def _wind_up(self) -> None:
        """The strategies go first, while their sessions still work."""
        loop = self._loop
        if not self._over.done():
            self._over.cancel()
        for tasks in (lambda: self._tasks, lambda: asyncio.all_tasks(loop)):
            if left := [task for task in tasks() if task.cancel()]:
                grace_s = _GRACE_S + 10 * self._delay[1] / SECOND
                with suppress(StalledError):
                    loop.run_until_complete(asyncio.wait(left, timeout=grace_s))
        loop.run_until_complete(loop.shutdown_asyncgens())


def _is_unheeded(task: asyncio.Task[Any]) -> bool:
    """asyncio sets this flag with an exception, and clears it when somebody takes that."""
    return bool(getattr(task, "_log_traceback", False))


async def _call(strategy: Strategy, seat: Seat) -> None:
    work = strategy(*seat)
    if not isinstance(work, Awaitable):
        raise TypeError("a strategy is an `async def strategy(trader, feed)`")
    await work


def _admit(exchange: BacktestExchange, name: str, number: int) -> str:
    """Returns the strategy's user. Its account has its name, so the configuration can fund it."""
    user = name if re.fullmatch(r"[a-z0-9_]{1,6}", name) else f"~{number}"
    if not exchange.has_user(user):
        unlimited = {"max_open_orders": 0, "max_requests_per_second": 0}
        exchange.operate({"do": "account", "name": name})
        exchange.operate({"do": "user", "name": user, "accounts": [name], **unlimited})
    return user
