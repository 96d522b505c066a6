"""Checks the arguments of `backtest`, and converts them to what a run needs."""

import datetime as dt
import re
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from typing import Final

from bursa_client import Session, Subscriber
from bursa_protocol.message import SECOND
from bursa_sim.backtesting.config import BacktestConfig
from bursa_sim.recorded import files, market_config
from bursa_sim.recorded.files import Recorded
from bursa_sim.recorded.recording import Recording, RecordingError
from bursa_sim.times import MILLISECOND

Strategy = Callable[[Session, Subscriber], Awaitable[object]]
When = str | dt.datetime | None

MAX_STRATEGIES: Final = 100
_DEFAULT_HOURS: Final = 7
_MAX_LATENCY_MS: Final = 60_000
_SIMULATED_TRADERS: Final = re.compile(r"sim\d*|sim .*", re.IGNORECASE)


def _read_recording(recorded: Recorded, instrument: str | None) -> Recording:
    recording = files.read(recorded, instrument)
    if recording.time_error or not len(recording):
        raise RecordingError(
            recording.time_error or f"{recording.name}: the file contains no orders"
        )
    return recording


def set_up_market(
    market: str, config: str, strategies: Iterable[str], data: Recorded | None, name: str | None
) -> tuple[BacktestConfig, Recording | None]:
    """Returns the run's configuration, and its recording of the instrument `name` if it has one."""
    if data is None:
        if name is not None:
            raise ValueError(
                "instrument selects from a recorded file, but no recorded file is given"
            )
        return BacktestConfig(market, config, strategies), None
    if market == "perpetuals":
        settings = BacktestConfig(market, config, strategies)
        roots = list(settings.settings.products)
        recording = _read_recording(data, None if name in roots else name)
        settings.keep_product(market_config.assign_to_product(recording, roots, name))
        return settings, recording
    if market != "bucharest":
        raise ValueError(
            "recorded data replaces the market, so it cannot be given with one, except perpetuals"
        )
    recording = _read_recording(data, name)
    return BacktestConfig(market, market_config.config(recording, config), strategies), recording


def time_span(
    config: BacktestConfig, start: When, end: When, recording: Recording | None
) -> tuple[int, int]:
    if recording is None:
        first = config.parse_time(str(start or config.start))
        last = first + _DEFAULT_HOURS * 3600 * SECOND
    else:
        first = recording.start if start is None else config.parse_time(str(start))
        last = (recording.end // SECOND + 1) * SECOND
    if end is not None:
        last = config.parse_time(str(end))
    if last <= first:
        ends, starts = config.format_time(last), config.format_time(first)
        raise ValueError(f"the end, {ends}, is not after {starts}")
    return first, last


def warnings(
    config: BacktestConfig, span: tuple[int, int], recording: Recording | None
) -> Iterator[str]:
    """Yields a sentence about each argument that is valid, but is probably a mistake."""
    for account in config.unused_accounts:
        if not _SIMULATED_TRADERS.fullmatch(account):
            yield f"The configuration has an account {account!r}, which no strategy or user has."
    if recording is not None:
        yield from recording.warnings
        if span[0] > recording.end or span[1] < recording.start:
            first, last = config.format_time(recording.start), config.format_time(recording.end)
            yield f"The run is outside the recording, which lasts from {first} to {last}."


def check_strategies(strategies: Mapping[str, Strategy]) -> Mapping[str, Strategy]:
    if not isinstance(strategies, Mapping) or not all(map(callable, strategies.values())):
        raise TypeError('give each strategy function under a name, as in {"me": strategy}')
    if len(strategies) > MAX_STRATEGIES:
        raise ValueError(f"more than the limit of {MAX_STRATEGIES} strategies")
    for name in strategies:
        if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 32:
            raise ValueError(
                f"a strategy's name must have 1 to 32 printable characters, not {name!r}"
            )
        if _SIMULATED_TRADERS.fullmatch(name):
            raise ValueError(f"the name {name!r} belongs to the simulated traders")
    return strategies


def delay_range(latency_ms: float | tuple[float, float]) -> tuple[int, int]:
    """Returns the minimum and maximum latency in nanoseconds."""
    min_ms, max_ms = (
        latency_ms if isinstance(latency_ms, tuple | list) else (latency_ms, latency_ms)
    )
    if not 0 <= min_ms <= max_ms <= _MAX_LATENCY_MS:
        raise ValueError(
            f"latency_ms must be a number from 0 to {_MAX_LATENCY_MS:,}, or a pair of such numbers "
            f"with the smaller first, not {latency_ms!r}"
        )
    return round(min_ms * MILLISECOND), round(max_ms * MILLISECOND)
