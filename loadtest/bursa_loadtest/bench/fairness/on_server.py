"""Measures how one user's worst loads affect another, on one server and on a replicated pair."""

import asyncio
import multiprocessing
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Final, NamedTuple

from bursa_client import RejectedError, connect
from bursa_loadtest.bench.fairness.heavy_loads import LOADS, TEL, USD, config_for
from bursa_loadtest.bench.fairness.heavy_user import USER, HeavyUser
from bursa_loadtest.bench.measurement import BenchOptions, Measurement, scratch_directory
from bursa_loadtest.load.plan import LoadError
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import ServerProcess, server_processes, wait_for_state

DEFAULT_OPEN_ORDERS: Final = 100_000
OTHER_SYMBOL: Final = "EBS08JUN"
_REFERENCES: Final = {TEL: "40", USD: "2.3", OTHER_SYMBOL: "155"}
PAUSE_S: Final = 0.002


class FairnessResult(NamedTuple):
    """The other user's longest wait under one load, and that load's effect on the servers."""

    wait_ms: float
    memory_mib: float
    takeovers: int


def under_heavy_loads(options: BenchOptions) -> Iterator[Measurement]:
    """Runs each load once. Reports the worst wait and memory, and the total of takeovers."""
    size = int(DEFAULT_OPEN_ORDERS * options.scale)
    for where, replicated in (("one server", False), ("a replicated pair", True)):
        results = {
            name: asyncio.run(measure_load(LOADS[name], size, options.directory, replicated))
            for name in options.chosen_loads(LOADS)
        }
        if not results:
            return
        for what, field, unit in (
            ("Another user's longest wait", "wait_ms", "ms"),
            ("The server's peak memory", "memory_mib", "MiB"),
            ("Leaders deposed", "takeovers", "in all"),
        )[: 3 if replicated else 2]:
            values = {name: getattr(result, field) for name, result in results.items()}
            worst = sum(values.values()) if field == "takeovers" else max(values.values())
            yield Measurement(f"{what}, on {where}", worst, unit, by_load(values))


def by_load(values: dict[str, float]) -> str:
    """Lists each load's figure on one line."""
    return "; ".join(f"{name} {value:.0f}" for name, value in values.items())


async def measure_load(
    load: Callable[[HeavyUser, int], None], size: int, directory: Path, replicated: bool
) -> FairnessResult:
    """Runs one load on new servers, while another user times its own orders."""
    with ExitStack() as cleanup:
        config = config_for(load, size)
        servers, heavy_user, password = await start_servers(cleanup, directory, replicated, config)
        gateways = [server.gateway for server in servers]
        # In this process, the other user would also wait while the load decodes a long answer.
        context = multiprocessing.get_context("spawn")
        pipe, other_end = context.Pipe()
        other = context.Process(target=_time_orders, args=(gateways, password, other_end))
        with other_end:
            other.start()
        for release in (other.join, other.kill, pipe.close):
            cleanup.callback(release)
        try:
            await asyncio.to_thread(pipe.recv)
            await asyncio.to_thread(load, heavy_user, size)
            pipe.send("stop")
            wait_s = await asyncio.to_thread(pipe.recv)
        except (EOFError, BrokenPipeError):
            raise LoadError("the other user could not trade") from None
        deposed = sum(server.log.count("event=deposed") for server in servers)
        pids = [int((server.directory / "lock").read_text()) for server in servers]
        return FairnessResult(1000 * wait_s, max(map(peak_mib, pids)), deposed)


async def start_servers(
    cleanup: ExitStack, directory: Path, replicated: bool, config: str = ""
) -> tuple[list[ServerProcess], HeavyUser, str]:
    """Starts new servers. Returns them, the heavy user, and the password of that user and demo1."""
    home = Path(cleanup.enter_context(scratch_directory(directory)))
    if replicated:
        config = cleanup.enter_context(NatsCluster()).config() + config
    servers, passwords = cleanup.enter_context(server_processes(home, config, count=1 + replicated))
    for server in servers:
        server.start()
    leader = await wait_for_state("ok", servers)
    if replicated:
        await wait_for_state("following", servers)
    await _add_heavy_user(leader, passwords["demo1"])
    heavy_user = HeavyUser(leader.directory, leader.gateway, leader.feed, passwords["demo1"])
    cleanup.enter_context(closing(heavy_user))
    return servers, heavy_user, passwords["demo1"]


async def _add_heavy_user(server: ServerProcess, password: str) -> None:
    """Adds the user with the default limits, and with collateral so that margin is checked."""
    accounts = [USER, "spare"]
    await server.send(
        *({"do": "account", "name": name, "collateral": "1e12"} for name in accounts),
        {"do": "user", "name": USER, "accounts": accounts, "password": password},
        *({"do": "reference", "symbol": s, "price": price} for s, price in _REFERENCES.items()),
    )


def _time_orders(gateways: list[str], password: str, pipe: Connection) -> None:
    """Sends one order after another until it is told to stop, and then reports the longest wait.

    A rejection counts as an answer too.
    """

    async def longest_wait_s() -> float:
        longest_s = 0.0
        async with connect(gateways, "demo1", password) as trader:
            pipe.send("ready")
            while not (longest_s and pipe.poll()):
                sent_s = time.monotonic()
                with suppress(RejectedError):
                    await trader.buy(OTHER_SYMBOL, 1, "155", tif="ioc")
                longest_s = max(longest_s, time.monotonic() - sent_s)
                await asyncio.sleep(PAUSE_S)
        pipe.recv()
        return longest_s

    pipe.send(asyncio.run(longest_wait_s()))


def peak_mib(pid: int) -> float:
    """Returns a process's peak resident memory, or NaN on systems other than Linux."""
    with suppress(OSError):
        if peak := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text()):
            return int(peak[1]) / 1024
    return float("nan")
