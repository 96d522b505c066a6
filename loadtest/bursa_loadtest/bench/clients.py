"""Whether the client library keeps up with the server."""

import asyncio
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, Final

import uvloop

from bursa_client import Snapshot, connect, subscribe
from bursa_loadtest.bench import served, venues
from bursa_loadtest.bench.figure import Figure, Setup, per_second
from bursa_loadtest.load.flow import NEW, OrderFlow
from bursa_loadtest.load.plan import MIXES, LoadError, Target
from bursa_protocol import Rejected, price_from_units

_WINDOW: Final = 8192
_STRIDE: Final = 1024


def keeping_up(setup: Setup) -> Iterator[Figure]:
    peak = served.peak(setup)
    rate = setup.take_turns(partial(_session_rate, setup))[0].median
    detail = f"{per_second(rate)} with Decimal prices, iterating over every report"
    yield Figure(
        "The trading session, of the server's peak", 100 * rate / peak, "%", detail, least=50
    )
    with venues.exchange(setup) as target:
        yield uvloop.run(_follow(target, peak, setup.seconds(10)))


def _session_rate(setup: Setup) -> float:
    flow = OrderFlow(served.one_instrument(setup)[0], MIXES["standard"], 1000, "bench")
    arrays: list[tuple[Any, ...]] = []
    # In one pass: a first list, once dropped, would leave holes in the heap that slow the session.
    for id in range(1, 1001 + setup.count(500_000)):
        array: tuple[Any, ...] = flow.add(id) if id <= 1000 else flow.next(id)
        arrays.append((*array[:5], price_from_units(array[5])) if array[0] == NEW else array)
    with venues.exchange(setup) as target:
        return len(arrays) / uvloop.run(_trade(target, arrays))


async def _trade(target: Target, arrays: list[tuple[Any, ...]]) -> float:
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
            if array[1] % _STRIDE == 0:
                await session.drain(_WINDOW)
        await session.drain()
        seconds = time.perf_counter() - started
    if rejections := await reader:
        raise LoadError(f"{rejections:,} of the benchmark's requests were rejected")
    return seconds


async def _follow(target: Target, peak: float, seconds: float) -> Figure:
    """The load runs at half the peak. What the subscriber could take follows from its CPU time."""
    snapshots = 0

    def hear(update: object) -> None:
        nonlocal snapshots
        snapshots += type(update) is Snapshot

    async with subscribe(target.feed, on_update=hear) as feed:
        started = time.thread_time()
        result = await asyncio.to_thread(served.at_rate, target, peak / 2, seconds)
        await feed.sync()
        used = time.thread_time() - started
    if snapshots > 1:
        detail = f"it fell behind at {per_second(result.achieved_rate)}, and took a new snapshot"
        return Figure("The subscriber, of the server's peak", 0, "%", detail, least=50)
    capacity = result.answered / used
    detail = f"it followed {per_second(result.achieved_rate)} on {used / seconds:.0%} of a core"
    return Figure(
        "The subscriber, of the server's peak", 100 * capacity / peak, "%", detail, least=50
    )
