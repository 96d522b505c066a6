"""Times a backtest on L2 data, beside hftbacktest on the same files.

Each side runs the backtest twice in a new process, and each run reads the CSV files. The first run
includes the imports and, for hftbacktest, numba's compilation. The second includes neither.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Final, NamedTuple

from bursa_loadtest.bench.backtests import level_data, quoting
from bursa_loadtest.bench.backtests.level_data import LevelFiles
from bursa_loadtest.bench.measurement import (
    BenchOptions,
    Measurement,
    RoundSamples,
    in_new_process,
    scratch_directory,
)
from bursa_loadtest.load.plan import LoadError
from bursa_sim.times import MILLISECOND

_ROWS: Final = 200_000
_EVERY_MS: Final = 100
_LATENCY_MS: Final = 1
# The two queue models are alike, but not the same in every case.
_MAX_FILL_DIFFERENCE: Final = 0.1


class _Timing(NamedTuple):
    first_s: float
    second_s: float
    fills: int


def _run_bursa(files: LevelFiles) -> int:
    from bursa_sim import backtest

    strategies = {"me": partial(quoting.strategy, every_s=_EVERY_MS / 1000)}
    result = backtest(strategies, recorded=[files.book, files.trades], latency_ms=_LATENCY_MS)
    return result.fill_count["me"]


def _run_hftbacktest(files: LevelFiles) -> int:
    from bursa_loadtest.bench.backtests import hftbacktest_peer

    return hftbacktest_peer.run(
        files, _EVERY_MS * MILLISECOND, _LATENCY_MS * MILLISECOND, quoting.MAX_POSITION
    )


def _run_twice(run: Callable[[LevelFiles], int], files: LevelFiles) -> _Timing:
    began = time.perf_counter()
    run(files)
    halfway = time.perf_counter()
    fills = run(files)
    return _Timing(halfway - began, time.perf_counter() - halfway, fills)


def against_hftbacktest(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the time per row, and compares with hftbacktest if that is installed."""
    runs = [_run_bursa, _run_hftbacktest] if find_spec("hftbacktest") else [_run_bursa]
    with scratch_directory(options.directory) as directory:
        files = level_data.write(Path(directory), options.count(_ROWS))
        rounds = [
            [in_new_process(_run_twice, run, files) for run in runs] for _ in range(options.rounds)
        ]
    sides = list(zip(*rounds, strict=True))
    first = [RoundSamples(tuple(timing.first_s for timing in side)) for side in sides]
    second = [RoundSamples(tuple(timing.second_s for timing in side)) for side in sides]
    fills = [side[0].fills for side in sides]
    peer = f"hftbacktest had {fills[1]:,}" if fills[1:] else "the bench extra adds hftbacktest"
    detail = f"{files.rows:,} rows and {fills[0]:,} fills; {peer}"
    yield Measurement(
        "A backtest's row of L2 data", 1e6 * second[0].median / files.rows, "µs", detail
    )
    if not fills[1:]:
        return
    if max(fills) - min(fills) > 1 + _MAX_FILL_DIFFERENCE * max(fills):
        raise LoadError(f"the two backtests did different work: {detail}")
    for what, (ours, theirs) in (
        ("A process's first backtest on L2 data", first),
        ("A further backtest on L2 data", second),
    ):
        detail = f"{ours.median:.2f} s against {theirs.median:.2f} s"
        yield Measurement(f"{what}, over hftbacktest's time", ours.ratio_to(theirs), "x", detail)
