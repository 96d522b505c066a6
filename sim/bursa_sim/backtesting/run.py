"""The `backtest` function, which assembles a backtest and runs it."""

import asyncio
import operator
import random
import re
import threading
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from typing import Any, Final, cast

from bursa_protocol.message import SECOND
from bursa_sim.agents.settings import Traders
from bursa_sim.backtesting import arguments
from bursa_sim.backtesting.arguments import Strategy, When
from bursa_sim.backtesting.background_agents import BackgroundAgents
from bursa_sim.backtesting.exchange import BacktestExchange
from bursa_sim.backtesting.loop import BacktestStalledError, VirtualTimeLoop
from bursa_sim.backtesting.network import BacktestNetwork, StrategyClients
from bursa_sim.backtesting.playback import RecordingPlayback, follow_prices
from bursa_sim.backtesting.recorder import PerformanceRecorder
from bursa_sim.backtesting.result import Result
from bursa_sim.backtesting.scenario_player import ScenarioPlayer
from bursa_sim.backtesting.valuation import PositionValuer
from bursa_sim.recorded import market_config, queue_models
from bursa_sim.recorded.files import Recorded
from bursa_sim.recorded.queue_models import QueueModel
from bursa_sim.scenario import Scenario, parse_scenario

Progress = Callable[[float], object]

_PROGRESS_STEPS: Final = 200
# The time that a cancelled strategy gets for cleaning up, besides an allowance for its latency.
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
    recorded: Recorded | None = None,
    instrument: str | None = None,
    progress: Progress | None = None,
    scenario: Scenario = (),
    queue_model: str | QueueModel = "cautious",
) -> Result:
    """Runs strategies against a simulated market on virtual time, and returns how they did.

    `strategies` maps up to 100 names to functions of the form `async def strategy(trader, feed)`.
    `start` and `end` are datetimes, or text in the market's time zone. By default a run lasts seven
    hours, or as long as its recording. The same arguments and `seed` give the same result.

    `latency_ms` is the one-way delay of requests, reports and the feed. It is a number, or a pair
    from whose range each delay is drawn. `config` is TOML in the form of exchange.toml, which is
    merged into the configuration of `market`. Self-trade prevention applies, and so do fees except
    on `bucharest`, unless `config` sets its own. `traders` configures the simulated traders.
    `progress` is called with the fraction that is done, from 0 to 1. `scenario` is a list of
    operator actions and news, each with its time in `at`, or a file of them.

    `recorded` is real market data that replaces `market`: a file, a pandas frame, or a list of
    them. A recorded book replaces the simulated traders, and trades or bars become their fair
    value. `instrument` selects one instrument. `queue_model` estimates a strategy's place in the
    queue of a price level, and is `"cautious"`, `"proportional"` or a function. See recorded.md.
    On `perpetuals`, the market stays, and trades or bars become one product's index price.

    Raises ValueError or TypeError for an invalid argument, and BursaClientError if the recording
    cannot be read or played. An exception in a strategy ends the run, and is raised with the
    market's time as a note. A strategy that loops without letting time pass causes a RuntimeError.
    See backtests.md#arguments.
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
        scenario=scenario,
        queue_model=queue_model,
    ).run(progress)


class Backtest:
    """A backtest that is ready to run once. The arguments are those of `backtest`.

    The constructor checks the arguments, so a caller can tell their errors from a strategy's
    errors, which `run` raises.
    """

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
        recorded: Recorded | None,
        instrument: str | None,
        scenario: Scenario = (),
        queue_model: str | QueueModel = "cautious",
    ) -> None:
        self._strategies = arguments.check_strategies(strategies)
        self._seed = operator.index(seed)
        self._delay = arguments.delay_range(latency_ms)
        model = queue_models.choose(queue_model)
        self._config, recording = arguments.set_up_market(
            market, config, strategies, recorded, instrument
        )
        self._recording_notes: tuple[str, ...] = ()
        if recording is not None:
            if recording.kind.has_book and traders is not None:
                raise ValueError(
                    "recorded flow replaces the market and its traders, so it cannot be given "
                    "with them"
                )
            self._recording_notes = market_config.notes(recording)
        self._span = first, _ = arguments.time_span(self._config, start, end, recording)
        self._warnings = tuple(arguments.warnings(self._config, self._span, recording))
        self._loop = VirtualTimeLoop(first)
        self._background: BackgroundAgents | None = None
        try:
            self._exchange = exchange = BacktestExchange(self._loop.event_queue, self._config)
            if recording is not None and recording.kind.has_book:
                playback = RecordingPlayback(exchange, recording, model)
                self._valuer = PositionValuer(exchange.market, playback.independent_price)
            else:
                self._background = (
                    BackgroundAgents(exchange, traders or Traders(), self._seed)
                    if recording is None
                    else follow_prices(exchange, recording, traders, self._seed)
                )
                self._valuer = PositionValuer(exchange.market, self._background.independent_price)
            lines = parse_scenario(scenario, self._config.zone)
            self._scenario = ScenarioPlayer(lines, exchange, self._background, self._span)
            self._users = {
                name: _create_user(exchange, name, n) for n, name in enumerate(strategies, 1)
            }
        except BaseException:
            self._loop.close()
            raise
        self._interrupted = threading.Event()
        # This completes at the end of the run, or with the first exception.
        self._finished: asyncio.Future[None] = self._loop.create_future()
        self._tasks: list[asyncio.Task[None]] = []
        # The tasks that strategies started and that have failed, with the time of each failure.
        self._failed: list[tuple[asyncio.Task[Any], int]] = []

    def run(self, progress: Progress | None) -> Result:
        """Runs the backtest to its end, and returns the result."""
        if asyncio._get_running_loop() is None:
            return self._run_in_this_thread(progress)
        # An event loop is already running, as in a notebook, and a thread can run only one.
        with ThreadPoolExecutor(1) as thread:
            try:
                return thread.submit(self._run_in_this_thread, progress).result()
            finally:
                self._interrupted.set()

    def _run_in_this_thread(self, progress: Progress | None) -> Result:
        """Runs the loop. `random` is seeded for the strategies, and restored afterwards."""
        state = random.getstate()
        random.seed(self._seed)
        with closing(self._loop) as loop:
            loop.set_exception_handler(self._on_loop_exception)
            loop.set_task_factory(self._create_watched_task)
            try:
                return loop.run_until_complete(self._simulate(progress))
            except BacktestStalledError as error:
                error.add_note(f"at {self._config.format_time(loop.event_queue.now)}, market time")
                raise
            finally:
                self._cancel_tasks()
                random.setstate(state)

    async def _simulate(self, progress: Progress | None) -> Result:
        exchange, users = self._exchange, self._users
        network = BacktestNetwork(self._loop, exchange, self._seed)
        strategy_clients = {
            name: await network.connect_user(user, self._delay) for name, user in users.items()
        }
        recorder = PerformanceRecorder(exchange, users, self._valuer)
        custom_traders = self._background.custom_traders(network) if self._background else {}
        for name, trader in custom_traders.items():
            self._start_task(f"the trader {name}", trader)
        for name, clients in strategy_clients.items():
            self._start_task(
                f"the strategy {name!r}", _call_strategy(self._strategies[name], clients)
            )
        self._scenario.start()
        start, end = self._span
        for step in range(1, _PROGRESS_STEPS + 1):
            instant = start + (end - start) * step // _PROGRESS_STEPS
            self._loop.event_queue.schedule(
                instant, self._on_progress_step, step / _PROGRESS_STEPS, progress
            )
        await self._finished
        exchange.tick()
        recorder.finish()
        return Result(
            self._seed,
            exchange.requests,
            f"{exchange.digest:08x}",
            self._config.currency,
            self._span,
            self._config.zone,
            recorder.records,
            recorder.trades,
            self._config.settings.calendar.day_starts,
            self._config.notes + self._recording_notes,
            self._config.settings.calendar.weekends,
            self._warnings,
        )

    def _on_progress_step(self, done: float, progress: Progress | None) -> None:
        """Reports progress, and ends the run at its last step or after an interruption."""
        if self._finished.done():
            return
        if progress is not None:
            progress(done)
        self._failed = [
            (task, time) for task, time in self._failed if _has_unretrieved_exception(task)
        ]
        if done == 1 and self._failed:
            task, instant = self._failed[0]
            self._fail("a task that nobody awaited", cast(Exception, task.exception()), instant)
        elif done == 1 or self._interrupted.is_set():
            self._finished.set_result(None)

    def _start_task(self, description: str, coroutine: Coroutine[Any, Any, None]) -> None:
        async def run() -> None:
            try:
                await coroutine
            except Exception as error:
                self._fail(description, error)

        self._tasks.append(self._loop.create_task(run(), name=description))

    def _create_watched_task(self, loop: Any, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
        """Creates a task, and remembers it if it fails.

        asyncio reports a task's exception only when the task is freed, which may never happen.
        """

        def keep_if_failed(task: asyncio.Task[Any]) -> None:
            if _has_unretrieved_exception(task):
                self._failed.append((task, self._loop.event_queue.now))

        task = asyncio.Task(coroutine, loop=loop, **options)
        task.add_done_callback(keep_if_failed)
        return task

    def _on_loop_exception(self, loop: object, context: dict[str, Any]) -> None:
        if isinstance(error := context.get("exception"), Exception):
            self._fail("a callback", error)

    def _fail(self, description: str, error: Exception, instant: int = 0) -> None:
        """Ends the run with an error, and adds a note that says where and when it happened."""
        if not self._finished.done():
            time = self._config.format_time(instant or self._loop.event_queue.now)
            error.add_note(f"in {description}, at {time}, market time")
            self._finished.set_exception(error)

    def _cancel_tasks(self) -> None:
        """Cancels the strategies while their sessions still work, and then every other task."""
        loop = self._loop
        if not self._finished.done():
            self._finished.cancel()
        for tasks in (lambda: self._tasks, lambda: asyncio.all_tasks(loop)):
            if cancelled := [task for task in tasks() if task.cancel()]:
                grace_s = _GRACE_S + 10 * self._delay[1] / SECOND
                with suppress(BacktestStalledError):
                    loop.run_until_complete(asyncio.wait(cancelled, timeout=grace_s))
        loop.run_until_complete(loop.shutdown_asyncgens())


def _has_unretrieved_exception(task: asyncio.Task[Any]) -> bool:
    """Reads a flag that asyncio sets when a task fails, and clears when the error is retrieved."""
    return bool(getattr(task, "_log_traceback", False))


async def _call_strategy(strategy: Strategy, clients: StrategyClients) -> None:
    coroutine = strategy(*clients)
    if not isinstance(coroutine, Awaitable):
        raise TypeError("a strategy must be an `async def strategy(trader, feed)`")
    await coroutine


def _create_user(exchange: BacktestExchange, name: str, number: int) -> str:
    """Returns a strategy's user, and creates it unless the configuration has done so.

    The account has the strategy's name, so that the configuration can give it collateral.
    """
    user = name if re.fullmatch(r"[a-z0-9_]{1,6}", name) else f"~{number}"
    if not exchange.has_user(user):
        unlimited = {"max_open_orders": 0, "max_requests_per_second": 0}
        exchange.apply_action({"do": "account", "name": name})
        exchange.apply_action({"do": "user", "name": user, "accounts": [name], **unlimited})
    return user
