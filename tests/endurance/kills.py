"""`python -m tests.endurance.kills [COUNT]`: kill -9 a loaded server again and again."""

import argparse
import asyncio
import random
import subprocess
from contextlib import AsyncExitStack, suppress

from bursa_sim import Sandbox
from bursa_sim.child_process import BURSA
from tests.endurance.client import EnduranceClient, finish
from tests.support.constants import REFERENCE

_USERS = 4
# More than a client can send before the kill.
_MAX_REQUESTS_PER_ROUND = 1_000_000


async def survive(kills, snapshot_every=20_000):
    """Returns the clients. Raises AssertionError if anything is lost, repeated or changed."""
    rng = random.Random(kills)
    with Sandbox(users=_USERS, config=f"[journal]\nsnapshot_every = {snapshot_every}") as sandbox:
        sandbox.send(REFERENCE)
        clients = [
            EnduranceClient(sandbox, user, depth=200, recording=True) for user in sandbox.passwords
        ]
        for number in range(1, kills + 1):
            await _load_and_kill(sandbox, clients, rng.randint(1, 8000), rng.uniform(0, 0.03))
            sandbox.start()
            if number % 10 == 0:
                print(f"{number} kills: {_answered(clients):,} requests answered", flush=True)
        await finish(clients)
        sandbox.kill()
        subprocess.run([*BURSA, "verify", sandbox.directory], check=True)
    return clients


async def _load_and_kill(sandbox, clients, answers, delay_s):
    """Kills the server under full load, `delay_s` after it has given `answers` more answers."""

    async def trade(client):
        with suppress(ConnectionError):
            await client.trade(until=client.answered + _MAX_REQUESTS_PER_ROUND)

    async with AsyncExitStack() as stack:
        for client in clients:
            await stack.enter_async_context(client.logged_in())
        target = _answered(clients) + answers
        trading = asyncio.gather(*map(trade, clients))
        while _answered(clients) < target and not trading.done():
            await asyncio.sleep(0.001)
        await asyncio.sleep(delay_s)
        if trading.done():
            await trading
            raise AssertionError(f"the server went before the kill: {sandbox.log[-1000:]}")
        sandbox.kill()
        await trading


def _answered(clients):
    return sum(client.answered for client in clients)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    count = parser.parse_args().count
    clients = asyncio.run(survive(count))
    print(
        f"{count} kills: {_answered(clients):,} requests each answered once and none lost; "
        f"{sum(client.duplicates for client in clients):,} resent after they had been executed; "
        f"{sum(len(client.received) for client in clients):,} bytes of reports replayed unchanged"
    )


if __name__ == "__main__":
    main()
