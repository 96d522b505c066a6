"""The benchmarks by name."""

import gc
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Final

from bursa_loadtest.bench import (
    backtests,
    clients,
    fairness,
    fix,
    in_process,
    releases,
    scaled,
    served,
    spreads,
    takeover,
)
from bursa_loadtest.bench.figure import Figure, Setup

BENCHMARKS: Final[dict[str, list[Callable[[Setup], Iterator[Figure]]]]] = {
    "market": [in_process.against_peers],
    "book": [
        in_process.large_book,
        in_process.memory,
        in_process.deep_cancel,
        served.large_book_pauses,
    ],
    "call": [in_process.call],
    "spreads": [spreads.outright_orders, spreads.other_products],
    "throughput": [served.throughput],
    "round-trip": [served.round_trip],
    "latency": [served.latency],
    "clients": [clients.keeping_up],
    "fairness": [fairness.under_a_hog],
    "backtest": [backtests.speed],
    "fix": [fix.against_quickfix],
    "replicated": [scaled.replicated],
    "takeover": [takeover.drills, takeover.crowd, takeover.steadiness],
    "partitions": [scaled.partitioned],
}


def measure(name: str, setup: Setup, against: tuple[str, ...] = ()) -> Iterator[Figure]:
    """The collector rests meanwhile, for Bursa and its peers alike. A server runs its own.

    `against` is another release's command, which then takes the place of the usual yardstick.
    """
    comparison = partial(releases.compare, name, command=against)
    for benchmark in [comparison] if against else BENCHMARKS[name]:
        gc.collect()
        gc.disable()
        try:
            yield from benchmark(setup)
        finally:
            gc.enable()


def machine() -> str:
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    python = f"{platform.python_implementation()} {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}, {platform.system()}, {python}"
