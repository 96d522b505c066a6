"""`python -m tests.endurance.soak [REQUESTS]`: memory over a long run, and the restart after it."""

import argparse
import asyncio
import sys
import time
from contextlib import AsyncExitStack

from bursa_server.config.tables import JournalConfig
from bursa_server.journal import segments
from bursa_server.runtime.disk import LocalDisk
from bursa_sim import Sandbox
from tests.endurance.client import EnduranceClient, finish
from tests.support.constants import REFERENCE
from tests.support.processes import resident_mib

_USERS = 4
_DEPTH = 2500
_MAX_GROWTH = 0.2
_MAX_RESTART_S = 5


async def soak(requests):
    """Returns whether both limits held."""
    with Sandbox(users=_USERS) as sandbox:
        sandbox.send(REFERENCE)
        clients = [EnduranceClient(sandbox, user, _DEPTH) for user in sandbox.passwords]
        memory = []
        async with AsyncExitStack() as stack:
            for client in clients:
                await stack.enter_async_context(client.logged_in())
            for tenth in range(1, 11):
                await _send(clients, requests // 10)
                memory.append(resident_mib(sandbox.pid))
                orders = sum(len(client.orders) for client in clients)
                done = f"{tenth * (requests // 10):>11,} requests"
                print(f"{done}: {memory[-1]:.1f} MiB, {orders:,} orders", flush=True)
            tail = await _lengthen_tail(clients, LocalDisk(sandbox.directory))
            sandbox.kill()
        started_s = time.monotonic()
        sandbox.start()
        restart_s = time.monotonic() - started_s
        await finish(clients)
    growth = memory[-1] / memory[0] - 1
    print(f"memory: {growth:+.1%} from the first tenth to the last (limit {_MAX_GROWTH:.0%})")
    print(
        f"restart after kill -9, {tail:,} requests past a snapshot: {restart_s:.2f} s "
        f"(limit {_MAX_RESTART_S} s)"
    )
    return abs(growth) <= _MAX_GROWTH and restart_s < _MAX_RESTART_S


async def _send(clients, requests):
    per_client = requests // len(clients)
    await asyncio.gather(*(client.trade(until=client.answered + per_client) for client in clients))


async def _lengthen_tail(clients, disk):
    """Trades until just before a snapshot, when a restart has the most to replay."""
    every = JournalConfig().snapshot_every
    before = segments.first_indexes(disk)
    for _ in range(200):
        await _send(clients, every // 100)
        if segments.first_indexes(disk) != before:
            break
    before = segments.first_indexes(disk)
    tail = every * 9 // 10
    await _send(clients, tail)
    assert segments.first_indexes(disk) == before, (
        "a snapshot came early, which would flatter the restart"
    )
    return tail


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("requests", type=int, nargs="?", default=10_000_000)
    requests = parser.parse_args().requests
    if requests < 1000:
        parser.error("give at least 1000 requests")
    sys.exit(not asyncio.run(soak(requests)))


if __name__ == "__main__":
    main()
