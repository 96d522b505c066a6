"""Measures how soon a replicated pair trades again after its leader dies, on the shortest lease."""

import asyncio
import statistics
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Final

import uvloop

from bursa_client import Session, connect
from bursa_loadtest.bench.measurement import (
    BenchOptions,
    Measurement,
    format_rate,
    scratch_directory,
)
from bursa_loadtest.failover.traders import SYMBOLS, RecordingTrader
from bursa_loadtest.load.plan import MIXES, LoadError, LoadPlan, LoadTarget
from bursa_loadtest.load.run import run
from bursa_loadtest.replicated.nats import NatsCluster
from bursa_loadtest.replicated.processes import (
    DEADLINE_S,
    ServerProcess,
    server_processes,
    wait_for_state,
)
from bursa_protocol import Address

_LEASE_MS: Final = 500
_USERS: Final = 200
_TRADE_S: Final = 1.5
_POLL_S: Final = 0.005


class _ReplicatedPair:
    def __init__(self, processes: list[ServerProcess], passwords: dict[str, str]) -> None:
        self.processes = processes
        self.passwords = passwords
        self.gateways = ",".join(process.gateway for process in processes)

    async def leader(self) -> ServerProcess:
        """Returns the leader, once it has had a standby for a while."""
        await wait_for_state("following", self.processes)
        await asyncio.sleep(_TRADE_S)
        return await wait_for_state("ok", self.processes)

    def terms(self) -> int:
        """Returns how many times either process has become the leader."""
        return sum(process.log.count("event=leading") for process in self.processes)


@asynccontextmanager
async def _pair(options: BenchOptions) -> AsyncIterator[_ReplicatedPair]:
    with (
        scratch_directory(options.directory) as home,
        NatsCluster() as nats,
        server_processes(Path(home), nats.config(lease_ms=_LEASE_MS), speed=1) as (
            processes,
            passwords,
        ),
    ):
        for process in processes:
            process.start()
        pair = _ReplicatedPair(processes, passwords)
        leader = await pair.leader()
        await leader.send(*({"do": "reference", "symbol": s, "price": "40"} for s in SYMBOLS))
        yield pair


def failover_time(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the time from killing the leader until four traders have all been answered."""
    took_s, unprompted = uvloop.run(_time_failovers(options, 4 * options.rounds))
    shortest, median, longest = (1000 * pick(took_s) for pick in (min, statistics.median, max))
    detail = f"{len(took_s)} kills: shortest {shortest:.0f}, median {median:.0f}"
    detail += f"; {unprompted} other takeovers"
    yield Measurement("Longest from a kill until all trade again", longest, "ms", detail)


async def _time_failovers(options: BenchOptions, kills: int) -> tuple[list[float], int]:
    """Returns the seconds that each failover took, and the number of takeovers without a kill."""
    async with _pair(options) as pair, AsyncExitStack() as stack:
        traders = [RecordingTrader(*each) for each in list(pair.passwords.items())[:4]]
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
                while any(trader.last_answered_sent_s <= dead_s for trader in traders):
                    await asyncio.sleep(_POLL_S)
            took_s.append(time.monotonic() - killed_s)
            leader.start()
        return took_s, pair.terms() - terms - kills


def login_time(options: BenchOptions) -> Iterator[Measurement]:
    """Measures the time from killing the leader until many users have logged in again."""
    users = max(int(_USERS * options.scale), 2)
    what = f"From a kill until {users} users have logged in again"
    detail = "their passwords have the full hash, and each has had an order answered"
    yield Measurement(what, 1000 * uvloop.run(_time_logins(options, users)), "ms", detail)


async def _time_logins(options: BenchOptions, users: int) -> float:
    async with _pair(options) as pair, AsyncExitStack() as stack:
        sessions: list[Session] = []
        leader = await pair.leader()
        for name in (f"u{number}" for number in range(users)):
            user = {"do": "user", "name": name, "accounts": [name], "password": f"{name}-word"}
            await leader.send({"do": "account", "name": name}, user)
            connecting = connect(pair.gateways, name, f"{name}-word", on_report=lambda _: None)
            sessions.append(await stack.enter_async_context(connecting))
        leader = await pair.leader()
        killed_s = time.monotonic()
        leader.kill()
        async with asyncio.timeout(DEADLINE_S):
            await asyncio.gather(*(session.buy(SYMBOLS[0], 1, "39") for session in sessions))
        return time.monotonic() - killed_s


def false_takeovers(options: BenchOptions) -> Iterator[Measurement]:
    """Counts the takeovers that full load alone causes. There should be none."""
    unprompted, detail = uvloop.run(_count_false_takeovers(options))
    yield Measurement(
        "Takeovers under full load, with nothing killed", unprompted, "in all", detail
    )


async def _count_false_takeovers(options: BenchOptions) -> tuple[int, str]:
    async with _pair(options) as pair:
        leader = await pair.leader()
        terms = pair.terms()
        target = LoadTarget(Address.parse(leader.gateway), leader.feed, pair.passwords)
        plan = LoadPlan(MIXES["standard"], 0, options.seconds(60), symbols=SYMBOLS[:1])
        try:
            result = await asyncio.to_thread(run, target, plan)
            detail = f"{format_rate(result.achieved_rate)} for {result.seconds:.0f} s"
        except (LoadError, OSError) as error:
            if pair.terms() == terms:
                raise
            detail = f"the load stopped when the leader was deposed: {error}"
        return pair.terms() - terms, detail
