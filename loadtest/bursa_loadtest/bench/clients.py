"""Measures whether the client library keeps up with the server."""

import asyncio
import os
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, Final

import uvloop

from bursa_client import Snapshot, connect, subscribe
from bursa_loadtest.bench import latency, raw_client, servers, single_server
from bursa_loadtest.bench.measurement import (
    BenchOptions,
    Measurement,
    format_rate,
    scratch_directory,
)
from bursa_loadtest.load.flow import NEW, OrderFlow
from bursa_loadtest.load.plan import MIXES, LoadError, LoadTarget
from bursa_protocol import Rejected, price_from_units
from bursa_sim.child_process import BURSA

_WINDOW: Final = 8192
_DRAIN_EVERY: Final = 1024


def client_rates(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the trading session and the subscriber, relative to the server's peak rate."""
    peak = single_server.peak_rate(options)
    rate = options.interleave(partial(_session_rate, options))[0].median
    detail = f"{format_rate(rate)} with Decimal prices, iterating over every report"
    yield Measurement("The trading session, of the server's peak", 100 * rate / peak, "%", detail)
    with servers.run_exchange(options) as target:
        yield uvloop.run(_measure_subscriber(options, target, peak, options.seconds(10)))


def recorder_rate(options: BenchOptions) -> Iterator[Measurement]:
    """Estimates the capacity of `bursa record` from its processor time while the server is flooded.

    That time includes the start of the process. A recorder that misses any message scores 0.
    """
    peak, count = single_server.peak_rate(options), options.count(2 * single_server.REQUESTS)
    with servers.run_exchange(options) as target, scratch_directory(options.directory) as folder:
        batches = raw_client.encode_requests(target, raw_client.first_instruments(target), count)
        command = [*BURSA, "record", f"{folder}/feed.rec", "--feed", target.feed]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as recorder:
            assert recorder.stdout is not None
            try:
                recorder.stdout.readline()
                rate = raw_client.throughput(batches)
            finally:
                before = os.times()
                recorder.terminate()
            warnings = recorder.communicate()[1].strip()
        after = os.times()
    cpu_s = sum(after[2:4]) - sum(before[2:4])
    what = "The recorder, of the server's peak"
    if warnings or recorder.returncode:
        yield Measurement(what, 0, "%", f"it fell behind at {format_rate(rate)}: {warnings}")
    else:
        detail = f"it recorded {format_rate(rate)} on {cpu_s * rate / count:.0%} of a core"
        yield Measurement(what, 100 * count / cpu_s / peak, "%", detail)


def _session_rate(options: BenchOptions) -> float:
    flow = OrderFlow(single_server.one_instrument(options)[0], MIXES["standard"], 1000, "bench")
    arrays: list[tuple[Any, ...]] = []
    # Build the list in one pass. A temporary list would fragment the heap and slow the session.
    for id in range(1, 1001 + options.count(500_000)):
        array: tuple[Any, ...] = flow.add(id) if id <= 1000 else flow.next(id)
        arrays.append((*array[:5], price_from_units(array[5])) if array[0] == NEW else array)
    with servers.run_exchange(options) as target:
        return len(arrays) / uvloop.run(_trade(target, arrays))


async def _trade(target: LoadTarget, arrays: list[tuple[Any, ...]]) -> float:
    """Sends the requests through the client library, and returns the seconds that they took."""
    async with connect(str(target.gateway), "demo1", target.passwords["demo1"]) as session:

        async def count_rejections() -> int:
            rejections = 0
            async for report in session:
                rejections += type(report) is Rejected
            return rejections

        reader = asyncio.create_task(count_rejections())
        ids: dict[int, int] = {}
        started = time.perf_counter()
        for array in arrays:
            if array[0] == NEW:
                enter = session.buy if array[3] == 1 else session.sell
                ids[array[1]] = enter(array[2], array[4], array[5]).id
            else:
                session.cancel(array[2], ids.pop(array[3]))
            if array[1] % _DRAIN_EVERY == 0:
                await session.drain(_WINDOW)
        await session.drain()
        seconds = time.perf_counter() - started
    if rejections := await reader:
        raise LoadError(f"{rejections:,} of the benchmark's requests were rejected")
    return seconds


async def _measure_subscriber(
    options: BenchOptions, target: LoadTarget, peak: float, seconds: float
) -> Measurement:
    """Estimates the subscriber's capacity from its processor time at half the peak rate."""
    snapshots = 0

    def on_update(update: object) -> None:
        nonlocal snapshots
        snapshots += type(update) is Snapshot

    async with subscribe(target.feed, on_update=on_update) as feed:
        started = time.thread_time()
        result = await asyncio.to_thread(latency.run_at_rate, options, target, peak / 2, seconds)
        await feed.sync()
        cpu_s = time.thread_time() - started
    if snapshots > 1:
        detail = f"it fell behind at {format_rate(result.achieved_rate)}, and took a new snapshot"
        return Measurement("The subscriber, of the server's peak", 0, "%", detail)
    capacity = result.answered / cpu_s
    detail = f"it followed {format_rate(result.achieved_rate)} on {cpu_s / seconds:.0%} of a core"
    return Measurement("The subscriber, of the server's peak", 100 * capacity / peak, "%", detail)
