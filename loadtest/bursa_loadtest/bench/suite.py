"""The benchmarks, by the names that `bursa bench` takes."""

import gc
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Final

from bursa_loadtest.bench import (
    clients,
    fix,
    growth,
    in_process,
    latency,
    liquidation,
    logins,
    money,
    multi_process,
    releases,
    rest,
    single_server,
    spreads,
    takeover,
)
from bursa_loadtest.bench.backtests import recorded, simulated
from bursa_loadtest.bench.fairness import on_bridge, on_server
from bursa_loadtest.bench.measurement import BenchOptions, Measurement

BENCHMARKS: Final[dict[str, list[Callable[[BenchOptions], Iterator[Measurement]]]]] = {
    "market": [in_process.against_peers],
    "book": [
        in_process.large_book,
        in_process.memory,
        in_process.deep_cancel,
        single_server.large_book_pauses,
    ],
    "call": [in_process.call_auction],
    "spreads": [spreads.outright_orders, spreads.other_products],
    "money": [money.percentage_rules],
    "liquidation": [liquidation.quiet_second, liquidation.restart_after_a_month],
    "throughput": [single_server.throughput],
    "round-trip": [single_server.round_trip],
    "latency": [latency.against_floor],
    "clients": [clients.client_rates, clients.recorder_rate],
    "logins": [logins.whole_class],
    "fairness": [on_server.under_heavy_loads, on_bridge.under_bridge_loads],
    "growth": [growth.ten_times_the_size],
    "backtest": [simulated.speed, simulated.default_day, recorded.against_hftbacktest],
    "fix": [fix.against_quickfix],
    "rest": [rest.against_aiohttp],
    "replicated": [multi_process.replicated],
    "takeover": [takeover.failover_time, takeover.login_time, takeover.false_takeovers],
    "partitions": [multi_process.partitioned],
}


def measure(
    name: str, options: BenchOptions, against: tuple[str, ...] = ()
) -> Iterator[Measurement]:
    """Runs one benchmark, and yields its measurements.

    Garbage collection is off meanwhile, for Bursa and its peers alike. A server process manages its
    own. If `against` is another release's command, that release replaces the usual baseline.
    """
    comparison = partial(releases.compare, name, command=against)
    for benchmark in [comparison] if against else BENCHMARKS[name]:
        gc.collect()
        gc.disable()
        try:
            yield from benchmark(options)
        finally:
            gc.enable()


def machine() -> str:
    """Returns a description of the processor, the operating system and the Python version."""
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    python = f"{platform.python_implementation()} {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}, {platform.system()}, {python}"
