"""What the worst that one user can do costs another, on one server and on a replicated pair."""

import asyncio
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Final, NamedTuple

from bursa_client import RejectedError, Session, connect
from bursa_loadtest.bench.figure import Figure, Setup, scratch
from bursa_loadtest.bench.hog import USER, Hog
from bursa_loadtest.bench.hogging import LOADS, TEL, USD
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import ServerProcess, first_that_is, members

_DEFAULT_OPEN_ORDERS: Final = 100_000
_OTHER: Final = "EBS08JUN"
_REFERENCES: Final = {TEL: "40", USD: "2.3", _OTHER: "155"}
_PAUSE_S: Final = 0.002


class Cost(NamedTuple):
    wait_ms: float
    memory_mib: float
    takeovers: int


def under_a_hog(setup: Setup) -> Iterator[Figure]:
    """Each load runs once, and each figure is the worst of them."""
    size = int(_DEFAULT_OPEN_ORDERS * setup.scale)
    for where, replicated in (("one server", False), ("a replicated pair", True)):
        costs = {
            name: asyncio.run(cost_of(load, size, setup.directory, replicated))
            for name, load in LOADS.items()
        }
        for what, field, unit, most in (
            ("Another user's longest wait", "wait_ms", "ms", 200),
            ("The server's peak memory", "memory_mib", "MiB", 250),
            ("Leaders deposed", "takeovers", "in all", 0),
        )[: 3 if replicated else 2]:
            values = {name: getattr(cost, field) for name, cost in costs.items()}
            detail = "; ".join(f"{name} {value:.0f}" for name, value in values.items())
            worst = sum(values.values()) if field == "takeovers" else max(values.values())
            yield Figure(f"{what}, on {where}", worst, unit, detail, most=most)


async def cost_of(
    load: Callable[[Hog, int], None], size: int, directory: Path, replicated: bool
) -> Cost:
    with ExitStack() as cleanup:
        home = Path(cleanup.enter_context(scratch(directory)))
        config = cleanup.enter_context(NatsCluster()).config() if replicated else ""
        servers, passwords = cleanup.enter_context(members(home, config, count=1 + replicated))
        for server in servers:
            server.start()
        leader = await first_that_is("ok", servers)
        if replicated:
            await first_that_is("following", servers)
        await _admit_the_hog(leader, passwords["demo1"])
        hog = Hog(leader.directory, leader.gateway, leader.feed, passwords["demo1"])
        cleanup.enter_context(closing(hog))
        gateways = [server.gateway for server in servers]
        async with connect(gateways, "demo1", passwords["demo1"]) as other:
            hogging = asyncio.create_task(asyncio.to_thread(load, hog, size))
            wait_s = await _longest_wait_s(other, hogging)
        deposed = sum(server.log.count("event=deposed") for server in servers)
        return Cost(1000 * wait_s, max(map(_peak_mib, servers)), deposed)


async def _admit_the_hog(server: ServerProcess, password: str) -> None:
    """With the default limits, and with collateral so that margin is checked."""
    accounts = [USER, "spare"]
    await server.send(
        *({"do": "account", "name": name, "collateral": "1e12"} for name in accounts),
        {"do": "user", "name": USER, "accounts": accounts, "password": password},
        *({"do": "reference", "symbol": s, "price": price} for s, price in _REFERENCES.items()),
    )


async def _longest_wait_s(trader: Session, hogging: "asyncio.Task[None]") -> float:
    """It always has an order on its way, but for a moment. A rejection is an answer too."""
    longest_s = 0.0
    while not hogging.done():
        sent_s = time.monotonic()
        with suppress(RejectedError):
            await trader.buy(_OTHER, 1, "155", tif="ioc")
        longest_s = max(longest_s, time.monotonic() - sent_s)
        await asyncio.sleep(_PAUSE_S)
    await hogging
    return longest_s


def _peak_mib(server: ServerProcess) -> float:
    """As Linux counts it. Elsewhere it is not measured."""
    pid = int((server.directory / "lock").read_text())
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text()):
            return int(peak[1]) / 1024
    return float("nan")
