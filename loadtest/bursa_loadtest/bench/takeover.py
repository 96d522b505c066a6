"""How soon a replicated pair trades again after its leader dies, on the shortest lease."""

import asyncio
import statistics
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Final

import uvloop

from bursa_client import Session, connect
from bursa_loadtest.bench.figure import Figure, Setup, per_second, scratch
from bursa_loadtest.failover.traders import SYMBOLS, Trader
from bursa_loadtest.load.plan import MIXES, LoadError, Plan, Target
from bursa_loadtest.load.run import run
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import DEADLINE_S, ServerProcess, first_that_is, members
from bursa_protocol import Address

_LEASE_MS: Final = 500
_USERS: Final = 200
_TRADE_S: Final = 1.5
_POLL_S: Final = 0.005


class _Pair:
    def __init__(self, processes: list[ServerProcess], passwords: dict[str, str]) -> None:
        self.processes = processes
        self.passwords = passwords
        self.gateways = ",".join(each.gateway for each in processes)

    async def leader(self) -> ServerProcess:
        """Once it has had a standby for a while."""
        await first_that_is("following", self.processes)
        await asyncio.sleep(_TRADE_S)
        return await first_that_is("ok", self.processes)

    def terms(self) -> int:
        return sum(each.log.count("event=leading") for each in self.processes)


@asynccontextmanager
async def _pair(setup: Setup) -> AsyncIterator[_Pair]:
    with (
        scratch(setup.directory) as home,
        NatsCluster() as nats,
        members(Path(home), nats.config(lease_ms=_LEASE_MS), speed=1) as (processes, passwords),
    ):
        for process in processes:
            process.start()
        pair = _Pair(processes, passwords)
        leader = await pair.leader()
        await leader.send(*({"do": "reference", "symbol": s, "price": "40"} for s in SYMBOLS))
        yield pair


def drills(setup: Setup) -> Iterator[Figure]:
    took_s, false = uvloop.run(_drills(setup, 4 * setup.rounds))
    least, median, most = (1000 * pick(took_s) for pick in (min, statistics.median, max))
    detail = f"{len(took_s)} kills: least {least:.0f}, median {median:.0f}; {false} other takeovers"
    yield Figure("Longest from a kill until all trade again", most, "ms", detail, most=1000)


async def _drills(setup: Setup, kills: int) -> tuple[list[float], int]:
    async with _pair(setup) as pair, AsyncExitStack() as stack:
        traders = [Trader(*each) for each in list(pair.passwords.items())[:4]]
        for trader in traders:
            await trader.log_in(pair.gateways)
            stack.push_async_callback(trader.session.close)
            stack.callback(asyncio.create_task(trader.trade()).cancel)
        took_s, terms = [], pair.terms()
        for _ in range(kills):
            leader = await pair.leader()
            killed_s = time.monotonic()
            leader.kill()
            dead_s = time.monotonic()
            async with asyncio.timeout(DEADLINE_S):
                while any(trader.answered_s <= dead_s for trader in traders):
                    await asyncio.sleep(_POLL_S)
            took_s.append(time.monotonic() - killed_s)
            leader.start()
        return took_s, pair.terms() - terms - kills


def crowd(setup: Setup) -> Iterator[Figure]:
    users = max(int(_USERS * setup.scale), 2)
    what = f"From a kill until {users} users have logged in again"
    detail = "their passwords have the full hash, and each has had an order answered"
    yield Figure(what, 1000 * uvloop.run(_crowd(setup, users)), "ms", detail, most=2000)


async def _crowd(setup: Setup, users: int) -> float:
    async with _pair(setup) as pair, AsyncExitStack() as stack:
        sessions: list[Session] = []
        leader = await pair.leader()
        for name in (f"u{number}" for number in range(users)):
            user = {"do": "user", "name": name, "accounts": [name], "password": f"{name}-word"}
            await leader.send({"do": "account", "name": name}, user)
            opening = connect(pair.gateways, name, f"{name}-word", on_report=lambda _: None)
            sessions.append(await stack.enter_async_context(opening))
        leader = await pair.leader()
        killed_s = time.monotonic()
        leader.kill()
        async with asyncio.timeout(DEADLINE_S):
            await asyncio.gather(*(each.buy(SYMBOLS[0], 1, "39") for each in sessions))
        return time.monotonic() - killed_s


def steadiness(setup: Setup) -> Iterator[Figure]:
    false, detail = uvloop.run(_steadiness(setup))
    yield Figure("Takeovers under full load, with nothing killed", false, "in all", detail, most=0)


async def _steadiness(setup: Setup) -> tuple[int, str]:
    async with _pair(setup) as pair:
        leader = await pair.leader()
        terms = pair.terms()
        target = Target(Address.parse(leader.gateway), leader.feed, pair.passwords)
        plan = Plan(MIXES["standard"], 0, setup.seconds(60), symbols=SYMBOLS[:1])
        try:
            result = await asyncio.to_thread(run, target, plan)
            detail = f"{per_second(result.achieved_rate)} for {result.seconds:.0f} s"
        except (LoadError, OSError) as error:
            if pair.terms() == terms:
                raise
            detail = f"the load ended with its leader: {error}"
        return pair.terms() - terms, detail
